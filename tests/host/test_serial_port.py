import errno
import os
import socket

import pytest
import serial

from evencell.errors import InputError, LinkError
from evencell.serial_port import open_port


@pytest.fixture
def pty():
    master, slave = os.openpty()
    yield master, os.ttyname(slave)
    os.close(master)
    os.close(slave)


def test_a_pty_carries_every_byte_unchanged(pty):
    master, name = pty
    with open_port(name) as port:
        os.write(master, bytes(range(256)))
        assert port.read(256) == bytes(range(256))


def test_a_port_is_refused_until_its_first_user_closes_it(pty):
    _, name = pty
    with open_port(name), pytest.raises(LinkError, match="in use by another program"):
        open_port(name)
    open_port(name).close()


def test_a_socket_url_connects_and_a_refusal_is_named():
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        url = f"socket://127.0.0.1:{server.getsockname()[1]}"
        with pytest.raises(LinkError, match="Connection refused"):
            open_port(url)
        server.listen()
        with open_port(url) as port, server.accept()[0] as peer:
            peer.sendall(b"ok")
            assert port.read(2) == b"ok"


def test_a_missing_port_is_named(tmp_path):
    with pytest.raises(LinkError, match="ttyACM9 does not exist"):
        open_port(str(tmp_path / "ttyACM9"))


def test_an_ordinary_file_is_refused_and_left_alone(tmp_path):
    path = tmp_path / "settings.toml"
    path.write_text("keep")
    with pytest.raises(LinkError, match="is not a serial port"):
        open_port(str(path))
    assert path.read_text() == "keep"


def test_a_forbidden_port_says_how_to_get_permission(monkeypatch, tmp_path):
    def deny(*_, **__):
        raise serial.SerialException(errno.EACCES, "could not open port")

    monkeypatch.setattr(serial, "serial_for_url", deny)
    with pytest.raises(LinkError, match=r"no permission.*dialout"):
        open_port(str(tmp_path / "ttyACM0"))


def test_an_unknown_url_scheme_is_bad_input():
    with pytest.raises(InputError, match="socket://HOST:PORT"):
        open_port("telepathy://board")
