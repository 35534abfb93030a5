"""Runs what a sweep's journal lacks, here or on a cluster."""

import sys
from contextlib import ExitStack, closing
from pathlib import Path

from evencell.errors import LinkError
from evencell_hil.parallel import progress, run_on_cores
from evencell_hil.sweep.case import BROKEN, Record, broken_record, run_case
from evencell_hil.sweep.cluster import connect, run_on_cluster
from evencell_hil.sweep.journal import Journal
from evencell_hil.sweep.study import Study
from evencell_hil.tables import make_folder


def run_study(study: Study, folder: Path, jobs: int | None, cluster: str | None) -> dict[int, Record]:
    with ExitStack() as stack:
        client = None if cluster is None else stack.enter_context(connect(cluster, study.target))
        make_folder(folder)
        journal = Journal(folder / "journal.jsonl", study.identity)
        records, total = journal.records, len(study.runs)
        # What broke a run may have been the machine, so it gets another try.
        missing = [run for run in study.runs if run not in records or records[run]["outcome"] in BROKEN]
        if missing:
            journal.check_may_grow()
        done = total - len(missing)
        if done:
            print(f"resuming: {done} of {total} runs are already in {folder}", file=sys.stderr)
        cases = map(study.case, missing)
        finished = run_on_cores(run_case, cases, jobs) if client is None else run_on_cluster(client, cases)
        try:
            with closing(finished), progress(study.scenario.name, total, done) as advance:
                for case, result in finished:
                    journal.add(
                        broken_record(case.run, result) if isinstance(result, BaseException) else result
                    )
                    done += 1
                    advance()
        except (KeyboardInterrupt, LinkError):
            print(
                f"stopped: {done} of {total} runs are in {folder}; the same command resumes", file=sys.stderr
            )
            raise
    return records
