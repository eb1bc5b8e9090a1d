"""The camera's view as a web page on this machine, to fill a screen that a real camera films."""

import threading
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

import cv2

from payload.errors import InputError
from payload.records.arrays import Image

JPEG_QUALITY = 92
MAX_VIEWERS = 4
STALLED_VIEWER_S = 5.0
PAGE = b"""<!doctype html>
<meta charset="utf-8">
<title>payload sim</title>
<style>
  body { margin: 0; background: black; }
  img { display: block; width: 100vw; height: 100vh; object-fit: contain; }
  img:fullscreen { cursor: none; }
</style>
<img src="/view.mjpg" alt="The simulated view"
  title="Click for full screen" onclick="this.requestFullscreen()">
"""


class ViewServer(ThreadingHTTPServer):
    """Each viewer gets the newest picture, so a slow one holds nothing up."""

    def __init__(self, port: int) -> None:
        try:
            super().__init__(("127.0.0.1", port), _Viewer)
        except OSError as error:
            raise InputError(f"cannot serve the view on port {port}: {error.strerror}") from error
        self.url = f"http://127.0.0.1:{self.server_port}/"
        self.seats = threading.Semaphore(MAX_VIEWERS)
        self._image: Image | None = None
        self._closed = False
        self._changed = threading.Condition()
        threading.Thread(target=self.serve_forever, args=(0.1,), name="view", daemon=True).start()

    def show(self, image: Image) -> None:
        with self._changed:
            self._image = image
            self._changed.notify_all()

    def picture_after(self, shown: Image | None) -> Image | None:
        """Waits for a newer picture. None once the server has closed."""
        with self._changed:
            self._changed.wait_for(lambda: self._image is not shown or self._closed)
            return None if self._closed else self._image

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        self.shutdown()
        self.server_close()


class _Viewer(BaseHTTPRequestHandler):
    server: ViewServer
    timeout = STALLED_VIEWER_S

    def do_GET(self) -> None:
        with suppress(OSError):
            if self.path == "/":
                self._begin("text/html")
                self.wfile.write(PAGE)
            elif self.path != "/view.mjpg":
                self.send_error(HTTPStatus.NOT_FOUND)
            elif not self.server.seats.acquire(blocking=False):
                self.send_error(HTTPStatus.SERVICE_UNAVAILABLE, f"at most {MAX_VIEWERS} viewers")
            else:
                try:
                    self._stream()
                finally:
                    self.server.seats.release()

    def _begin(self, content_type: str) -> None:
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", content_type)
        self.send_header("Cache-Control", "no-store")
        self.end_headers()

    def _stream(self) -> None:
        """A browser draws a picture once the next boundary has come, so that follows it at once."""
        self._begin("multipart/x-mixed-replace; boundary=frame")
        self.wfile.write(b"--frame\r\n")
        image = None
        while (image := self.server.picture_after(image)) is not None:
            jpeg = cv2.imencode(".jpg", image, [cv2.IMWRITE_JPEG_QUALITY, JPEG_QUALITY])[1].tobytes()
            head = f"Content-Type: image/jpeg\r\nContent-Length: {len(jpeg)}\r\n\r\n"
            self.wfile.write(head.encode() + jpeg + b"\r\n--frame\r\n")

    def log_message(self, format: str, *args: Any) -> None:
        """Requests are not logged."""
