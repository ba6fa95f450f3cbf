import pytest

from flockopt_broker.address import resolve
from flockopt_broker.errors import AddressError


@pytest.mark.parametrize(
    ("url", "port", "tls", "websocket", "prefix"),
    [
        ("mqtt://host", 1883, False, None, ""),
        ("mqtt://host/", 1883, False, None, ""),
        ("mqtt://host/lab/one", 1883, False, None, "lab/one"),
        ("mqtts://[::1]:9/example.org/s%C3%BCd/", 9, True, None, "example.org/süd"),
        ("mqtt://host/mqtt", 1883, False, None, "mqtt"),
        ("ws://host", 80, False, "/mqtt", ""),
        ("wss://host:8884/mqtt", 8884, True, "/mqtt", ""),
        ("wss://host/lab/one", 443, True, "/mqtt", "lab/one"),
        ("ws://host:15675/ws/lab/one", 15675, False, "/ws", "lab/one"),
        ("ws://host/mqtt/ws", 80, False, "/mqtt", "ws"),
        ("ws://host/ws/lab?path=/a/b?token=1", 80, False, "/a/b?token=1", "ws/lab"),
        ("ws://host?path=/", 80, False, "/", ""),
    ],
)
def test_a_url_is_read_and_written_back(url, port, tls, websocket, prefix):
    address = resolve(url)
    assert (address.port, address.tls, address.websocket, address.prefix) == (port, tls, websocket, prefix)
    assert resolve(address.url) == address


@pytest.mark.parametrize("path", ["/a//b", "/+", "/a/#", "/%23", "/$SYS", "/a b", "/..", "/a~b", "/a?b"])
def test_a_path_that_is_no_prefix_is_refused(path):
    with pytest.raises(AddressError, match="prefix for every topic"):
        resolve(f"mqtt://host{path}")


@pytest.mark.parametrize(
    ("url", "keys", "message"),
    [
        ("mqtts://host", 'ca = "absent.pem"', r"login.toml: ca: .*absent.pem"),
        ("mqtts://host", 'ca = "junk.pem"', "ca: not a certificate"),
        ("mqtts://host", 'cert = "absent.pem"', r"cert: cannot open.*absent.pem"),
        ("mqtts://host", 'cert = "junk.pem"', "not a certificate and its private key"),
        ("mqtts://host", 'cert = "junk.pem"\nkey = "-----BEGIN secret"', "key: give the name of a file, not"),
        ("mqtts://host", 'key = "junk.pem"', "give its certificate too"),
        ("ws://host", 'cert = "junk.pem"', "is for a TLS broker"),
        ("ws://host?p=1", "", "only the WebSocket's path"),
    ],
)
def test_bad_credentials_name_the_key_and_the_cause(tmp_path, url, keys, message):
    (tmp_path / "junk.pem").write_text("junk")
    (tmp_path / "login.toml").write_text(keys)
    with pytest.raises(AddressError, match=message):
        resolve(url, tmp_path / "login.toml")
