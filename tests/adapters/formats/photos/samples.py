"""Writes JPEG files with the tags that cameras and drones put in them."""

import io
import struct

import PIL.Image
from PIL.ExifTags import GPS, IFD, Base


def write_photo(path, bgr, exif=None, gps=None, xmp="", orientation=1):
    tags = PIL.Image.Exif()
    tags[Base.Orientation] = orientation
    tags.update({ifd: values for ifd, values in ((IFD.Exif, exif), (IFD.GPSInfo, gps)) if values})
    jpeg = io.BytesIO()
    PIL.Image.fromarray(bgr[..., ::-1]).save(jpeg, "JPEG", exif=tags, quality=95)
    packet = b"http://ns.adobe.com/xap/1.0/\0" + f"<x:xmpmeta><rdf:RDF>{xmp}</rdf:RDF></x:xmpmeta>".encode()
    data = jpeg.getvalue()
    path.write_bytes(data[:2] + b"\xff\xe1" + struct.pack(">H", len(packet) + 2) + packet + data[2:])
    return path


def gps_tags(lat_deg, lon_deg):
    def parts(angle):
        minutes, seconds = divmod(abs(float(angle)) * 3600, 60)
        return (*divmod(minutes, 60), round(seconds, 5))

    return {
        GPS.GPSLatitudeRef: "NS"[int(lat_deg < 0)],
        GPS.GPSLatitude: parts(lat_deg),
        GPS.GPSLongitudeRef: "EW"[int(lon_deg < 0)],
        GPS.GPSLongitude: parts(lon_deg),
    }


def dji(**numbers):
    attributes = " ".join(f'drone-dji:{name}="{value:+.2f}"' for name, value in numbers.items())
    return f"<rdf:Description {attributes}/>"
