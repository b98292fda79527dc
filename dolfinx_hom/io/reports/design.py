"""Tables of scans and of optimized cells."""

from ...design.optimize import Optimum
from ...design.scan import Scan
from .layout import Frequencies, Report, accuracy, paragraphs, show, table


def scan_report(scan: Scan) -> Report:
    """All that `scan` prints: one line per step and gap."""
    frequencies = Frequencies.of(scan)
    title = frequencies.notation.title
    rows: list[list[object]] = []
    for value, gaps, failure in zip(scan.values, scan.gaps, scan.failures, strict=True):
        found: list[list[object]] = [
            [gap.bands, *map(frequencies.cell, (gap.lower, gap.upper)), f"{gap.relative_width:.2%}"]
            for gap in gaps
        ]
        found = found or [["failed" if failure else "none", "", "", ""]]
        for number, row in enumerate(found):
            rows.append(["" if number else show(value, 6), *row])
    titles = [scan.parameter, "complete gap", f"from {title}", f"to {title}", "width"]
    return paragraphs(table(titles, rows), accuracy(scan.dofs, scan.error_estimate))


def optimum_report(best: Optimum, goal: str) -> Report:
    """All that `optimize` prints. `goal` names the objective, with a place for each band."""
    rows = [[name, best.initial_parameters[name], value] for name, value in best.parameters.items()]
    rows.append(
        [goal.format(*best.bands), f"{best.initial_objective:.3%}", f"{best.objective:.3%}"]
    )
    settings = " ".join(f"--set {name}={value:.7g}" for name, value in best.parameters.items())
    return paragraphs(
        table(["", "before", "after"], rows),
        f"The best of {best.evaluations} cells: "
        f"{settings}\n{accuracy(best.dofs, best.error_estimate)}",
    )
