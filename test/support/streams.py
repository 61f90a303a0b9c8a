"""A camera's Motion JPEG stream, served on loopback."""

import contextlib
import socketserver
import threading
import time
from http.server import BaseHTTPRequestHandler

import cv2


class Stream(socketserver.ThreadingTCPServer):
    """Sends `picture(index)` 20 times a second while `is_up`. `sent` has the time of each."""

    daemon_threads = True

    def __init__(self, picture):
        super().__init__(('127.0.0.1', 0), _Handler)
        self.picture, self.is_up, self.sent = picture, True, []
        self.url = f'http://pilot:secret@127.0.0.1:{self.server_address[1]}/video?key=secret'
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def __exit__(self, *_):
        self.is_up = False
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        stream = self.server
        self.send_response(200 if stream.is_up else 503)
        self.send_header('Content-Type', 'multipart/x-mixed-replace; boundary=frame')
        self.end_headers()
        with contextlib.suppress(OSError):
            while stream.is_up:
                jpeg = cv2.imencode('.jpg', stream.picture(len(stream.sent)))[1].tobytes()
                head = f'--frame\r\nContent-Type: image/jpeg\r\nContent-Length: {len(jpeg)}\r\n\r\n'
                stream.sent.append(time.time_ns())
                self.wfile.write(head.encode() + jpeg + b'\r\n')
                time.sleep(0.05)

    def log_message(self, *_):
        pass
