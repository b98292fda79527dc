"""The reader of materials that pickled cells of release 70782b0 hold in their material laws."""

from dataclasses import dataclass
from typing import Any

from ....arrays import Array
from ..toml_table import TomlTable
from .elastic_keys import ElasticKeys
from .scalar_keys import ScalarKeys


@dataclass(frozen=True)
class Physics:
    """The reader that pickles of release 70782b0 hold. It passes its work to the physics's own."""

    elastic: bool
    plane: str | None

    def _constants(self, table: TomlTable, dimension: int) -> tuple[Array, Any]:
        top = TomlTable({"plane": self.plane} if self.plane else {}, "", table.parameters)
        keys = ElasticKeys(top) if self.elastic else ScalarKeys(top)
        return keys.constants(table, dimension)
