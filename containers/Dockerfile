# Build from the top of the checkout:
#
#   docker build -f containers/Dockerfile -t dolfinx-hom .
#   docker build -f containers/Dockerfile -t dolfinx-hom --build-arg BASE=dolfinx/dolfinx:v0.11.0 .
#
# The first installs FEniCSx from wheels. The second uses the official image's, in complex mode.
# That tag is pinned because the floating ones have moved from MPICH to Open MPI.
ARG BASE=debian:trixie-slim
FROM ${BASE}

COPY . /opt/dolfinx-hom/source
RUN bash /opt/dolfinx-hom/source/containers/install.sh

ENV PATH=/opt/dolfinx-hom/venv/bin:${PATH}
WORKDIR /data
ENTRYPOINT ["/opt/dolfinx-hom/source/containers/enter.sh"]
CMD ["dolfinx-hom", "--help"]
