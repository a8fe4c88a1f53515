import shutil

import pytest
from filelock import FileLock

import arctime
from project import Project


@pytest.fixture(scope="session")
def finished(tmp_path_factory, horseshoe, worker_id):
    """One whole run, shared by all workers. Tests that change it use `project`."""
    base = tmp_path_factory.getbasetemp()
    folder = (base if worker_id == "master" else base.parent) / "finished"
    with FileLock(f"{folder}.lock"):
        run = Project(folder)
        if not (folder / "output.txt").exists():
            shutil.rmtree(folder, ignore_errors=True)
            arctime.save_case(horseshoe, folder / "own.h5")
            run.run()
            (folder / "output.txt").write_text(run.output)
    return run


@pytest.fixture
def project(finished, tmp_path):
    return finished.copied_to(tmp_path)
