"""Self-contained HTML pages. `page`, `charts` and `axes` serve any of the bench's reports."""

from evencell_hil.report.run_page import write_report

__all__ = ["write_report"]
