"""A fit that starts while an import appends to an object store sees whole rows, or none of them."""

import contextlib
import http.client
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

import numpy as np
import zarr

from aaa_pipeline import fit_store, import_files, open_fits
from aaa_pipeline.store.location import open_location

from .files import impedance, spectrum, write


@contextlib.contextmanager
def proxy(endpoint, before_put, after_put):
    class Handler(BaseHTTPRequestHandler):
        def relay(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            if self.command == "PUT":
                before_put(self.path)
            with contextlib.closing(http.client.HTTPConnection(urlsplit(endpoint).netloc)) as upstream:
                upstream.request(self.command, self.path, body, dict(self.headers))
                reply = upstream.getresponse()
                content = reply.read()
            if self.command == "PUT":
                after_put(self.path)
            self.send_response_only(reply.status)
            for header in reply.getheaders():
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(content)

        do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = relay

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_slow_chunks_land_before_the_shape_that_shows_them(tmp_path, s3, s3_endpoint, monkeypatch):
    store, hertz = s3 + "/a.zarr", np.geomspace(1, 1e4, 400)
    import_files(write(tmp_path / "short.csv", spectrum()), store)
    direct, seen = open_location(store).zarr_store(), []

    def delay(path):
        time.sleep(1 if path.endswith(("/c/0/1", "/c/0/3", "points/zarr.json")) else 0)

    def look(path):
        if path.endswith("/values/zarr.json"):
            arrays = [zarr.open_array(direct, path=name, mode="r") for name in ("values", "points")]
            seen.extend(np.isfinite(array[-1]).sum() for array in arrays)
            seen.append(fit_store(direct, output=tmp_path / "fits.zarr").total)

    with proxy(s3_endpoint, delay, look) as endpoint, monkeypatch.context() as patch:
        patch.setenv("AWS_ENDPOINT_URL", endpoint)
        import_files(write(tmp_path / "long.csv", spectrum(hertz)), store)
    assert seen == [400, 400, 2]
    assert fit_store(store, output=tmp_path / "fits.zarr").fitted == 0
    np.testing.assert_allclose(
        open_fits(tmp_path / "fits.zarr")[1](2j * np.pi * hertz), impedance(hertz), rtol=1e-6
    )
