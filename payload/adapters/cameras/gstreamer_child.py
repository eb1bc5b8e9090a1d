"""Runs one GStreamer pipeline and sends its frames down a socket: `gstreamer_child.py FD PIPELINE`.

With a third argument, `feed`, frames come up the socket instead and go into the pipeline.

It is a process of its own so that a driver that hangs or crashes can be ended, and it calls the C library
because gst-launch-1.0 does not tell the base time, without which a buffer's stamp belongs to no clock.
It imports only the standard library, and so stays small.
"""

import ctypes
import os
import select
import signal
import socket
import struct
import sys
import time
from ctypes import POINTER, byref, c_char_p, c_int, c_size_t, c_uint, c_uint64, c_void_p
from typing import Any, NoReturn

# Kind, stamp on the monotonic clock (NaN for none), width, height, and the size of what follows.
HEADER = struct.Struct("<BdIII")
FRAME, FAULT, REFUSAL = range(3)
SINK = "video/x-raw,format=BGRx ! appsink name=payload_sink max-buffers=1 drop=true"
SOURCE = "appsrc name=payload_source is-live=true format=time block=true max-bytes=1"
FEED_NICENESS = 10
LIBRARY = "libgstapp-1.0.so.0"  # it brings in the core library and GLib

STATE_NULL, STATE_PLAYING = 1, 4
MESSAGE_ERROR = 2
FORMAT_TIME = 3
MAP_READ = 1
FLOW_OK = 0
PARSE_FATAL_ERRORS = 1
NO_TIME = 2**64 - 1
POLL_NS = 100_000_000


class Error(ctypes.Structure):
    _fields_ = (("domain", c_uint), ("code", c_int), ("message", c_char_p))


class Buffer(ctypes.Structure):
    """The public start of GstBuffer. Its first 64 bytes, on a 64-bit system, are GstMiniObject."""

    _fields_ = (
        ("type", c_size_t),
        ("counts", c_int * 3),
        ("methods", c_void_p * 3),
        ("private_count", c_uint),
        ("private_data", c_void_p),
        ("pool", c_void_p),
        ("pts", c_uint64),
    )


class MapInfo(ctypes.Structure):
    _fields_ = (
        ("memory", c_void_p),
        ("flags", c_int),
        ("data", c_void_p),
        ("size", c_size_t),
        ("reserved", c_void_p * 9),
    )


SIGNATURES: dict[str, tuple[Any, ...]] = {  # the result, then the arguments
    "gst_init": (None, c_void_p, c_void_p),
    "gst_parse_launch_full": (c_void_p, c_char_p, c_void_p, c_int, c_void_p),
    "gst_bin_get_by_name": (c_void_p, c_void_p, c_char_p),
    "gst_element_set_state": (c_int, c_void_p, c_int),
    "gst_element_get_bus": (c_void_p, c_void_p),
    "gst_element_get_clock": (c_void_p, c_void_p),
    "gst_element_get_base_time": (c_uint64, c_void_p),
    "gst_clock_get_time": (c_uint64, c_void_p),
    "gst_bus_pop_filtered": (c_void_p, c_void_p, c_int),
    "gst_message_parse_error": (None, c_void_p, c_void_p, c_void_p),
    "gst_app_sink_try_pull_sample": (c_void_p, c_void_p, c_uint64),
    "gst_app_sink_is_eos": (c_int, c_void_p),
    "gst_sample_get_buffer": (POINTER(Buffer), c_void_p),
    "gst_sample_get_caps": (c_void_p, c_void_p),
    "gst_sample_get_segment": (c_void_p, c_void_p),
    "gst_segment_to_running_time": (c_uint64, c_void_p, c_int, c_uint64),
    "gst_caps_get_structure": (c_void_p, c_void_p, c_uint),
    "gst_structure_get_int": (c_int, c_void_p, c_char_p, c_void_p),
    "gst_buffer_map": (c_int, c_void_p, c_void_p, c_int),
    "gst_buffer_unmap": (None, c_void_p, c_void_p),
    "gst_buffer_new_allocate": (POINTER(Buffer), c_void_p, c_size_t, c_void_p),
    "gst_buffer_fill": (c_size_t, c_void_p, c_size_t, c_char_p, c_size_t),
    "gst_app_src_push_buffer": (c_int, c_void_p, c_void_p),
    "gst_mini_object_unref": (None, c_void_p),
    "gst_object_unref": (None, c_void_p),
}


class _Pipeline:
    def __init__(self, description: str, parent: socket.socket) -> None:
        self._parent = parent
        try:
            gst = self._gst = ctypes.CDLL(LIBRARY)
        except OSError:
            self._quit(REFUSAL, b"GStreamer is not installed: install gstreamer1.0-plugins-base")
        for name, (result, *arguments) in SIGNATURES.items():
            getattr(gst, name).restype, getattr(gst, name).argtypes = result, arguments
        gst.gst_init(None, None)
        error = POINTER(Error)()
        self._pipeline = gst.gst_parse_launch_full(
            description.encode(), None, PARSE_FATAL_ERRORS, byref(error)
        )
        if error:
            self._quit(REFUSAL, error.contents.message)
        self._bus = gst.gst_element_get_bus(self._pipeline)

    def run(self) -> None:
        """Until the pipeline fails or the parent closes its end, as it also does by dying."""
        gst = self._gst
        gst.gst_element_set_state(self._pipeline, STATE_PLAYING)
        try:
            while True:
                if message := gst.gst_bus_pop_filtered(self._bus, MESSAGE_ERROR):
                    error = POINTER(Error)()
                    gst.gst_message_parse_error(message, byref(error), None)
                    self._quit(FAULT, error.contents.message)
                if not self._turn():
                    return
        finally:
            gst.gst_element_set_state(self._pipeline, STATE_NULL)  # lets go of the camera

    def _turn(self) -> bool:
        """Move one frame, if there is one. False when the parent has gone."""
        raise NotImplementedError

    def _quit(self, kind: int, reason: bytes) -> NoReturn:
        self._parent.sendall(HEADER.pack(kind, 0.0, 0, 0, len(reason)) + reason)
        sys.exit(1)


class FedPipeline(_Pipeline):
    """Each buffer carries its frame's stamp, so an RTP timestamp names the frame that it belongs to."""

    def __init__(self, description: str, parent: socket.socket) -> None:
        os.nice(FEED_NICENESS)
        super().__init__(f"{SOURCE} {description}", parent)
        self._source = self._gst.gst_bin_get_by_name(self._pipeline, b"payload_source")

    def _turn(self) -> bool:
        gst = self._gst
        if not select.select([self._parent], [], [], POLL_NS * 1e-9)[0]:
            return True
        if len(header := self._parent.recv(HEADER.size, socket.MSG_WAITALL)) < HEADER.size:
            return False
        _, stamp_s, _, _, size = HEADER.unpack(header)
        if len(data := self._parent.recv(size, socket.MSG_WAITALL)) < size:
            return False
        buffer = gst.gst_buffer_new_allocate(None, size, None)
        gst.gst_buffer_fill(buffer, 0, data, size)
        buffer.contents.pts = round(stamp_s * 1e9)
        if gst.gst_app_src_push_buffer(self._source, buffer) == FLOW_OK:
            self._parent.sendall(HEADER.pack(FRAME, stamp_s, 0, 0, 0))
        return True


class GstPipeline(_Pipeline):
    def __init__(self, description: str, parent: socket.socket) -> None:
        super().__init__(f"{description} ! videoconvert ! {SINK}", parent)
        self._sink = self._gst.gst_bin_get_by_name(self._pipeline, b"payload_sink")

    def _turn(self) -> bool:
        gst = self._gst
        if sample := gst.gst_app_sink_try_pull_sample(self._sink, POLL_NS):
            self._send(sample)
            gst.gst_mini_object_unref(sample)
        elif gst.gst_app_sink_is_eos(self._sink):
            self._quit(FAULT, b"the pipeline has ended")
        return not select.select([self._parent], [], [], 0)[0]

    def _send(self, sample: int) -> None:
        gst = self._gst
        caps = gst.gst_caps_get_structure(gst.gst_sample_get_caps(sample), 0)
        width, height, mapped = c_int(), c_int(), MapInfo()
        gst.gst_structure_get_int(caps, b"width", byref(width))
        gst.gst_structure_get_int(caps, b"height", byref(height))
        buffer = gst.gst_sample_get_buffer(sample)
        if gst.gst_buffer_map(buffer, byref(mapped), MAP_READ):
            stamp_s = self._monotonic_s(sample, buffer.contents.pts)
            self._parent.sendall(HEADER.pack(FRAME, stamp_s, width.value, height.value, mapped.size))
            self._parent.sendall((ctypes.c_char * mapped.size).from_address(mapped.data))
            gst.gst_buffer_unmap(buffer, byref(mapped))

    def _monotonic_s(self, sample: int, pts_ns: int) -> float:
        gst = self._gst
        running_ns = gst.gst_segment_to_running_time(gst.gst_sample_get_segment(sample), FORMAT_TIME, pts_ns)
        clock = None if running_ns == NO_TIME else gst.gst_element_get_clock(self._pipeline)
        if not clock:
            return float("nan")
        # The pipeline's clock is nearly always the monotonic one, and then there is no offset to measure.
        before_ns, clock_ns, after_ns = (
            time.monotonic_ns(),
            gst.gst_clock_get_time(clock),
            time.monotonic_ns(),
        )
        offset_ns = 0 if before_ns <= clock_ns <= after_ns else after_ns - clock_ns
        gst.gst_object_unref(clock)
        return (gst.gst_element_get_base_time(self._pipeline) + running_ns + offset_ns) * 1e-9


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the parent too, which then closes its end
    try:
        kind = FedPipeline if sys.argv[3:] == ["feed"] else GstPipeline
        kind(sys.argv[2], socket.socket(fileno=int(sys.argv[1]))).run()
    except ConnectionError:
        sys.exit(0)
