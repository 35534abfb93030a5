import pytest

from evencell_hil.gates.pico_rig import boot_with_drivers


@pytest.fixture(scope="session")
def pico(_image):
    return boot_with_drivers()


@pytest.fixture
def on_pico(pico):
    """Makes rigs on the shared board, one after another, and leaves it stopped at the REPL."""
    rigs = []

    def make(rig_class, *arguments, **options):
        if rigs:
            rigs.pop().close()
        rigs.append(rig_class(pico, *arguments, **options))
        return rigs[0]

    yield make
    for rig in rigs:
        rig.stop()
        rig.close()
