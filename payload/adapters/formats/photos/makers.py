"""Where each maker writes a photo's pose in XMP, and what its angles are measured from."""

from dataclasses import dataclass

Keys = tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Maker:
    """Properties are named as in `xmp`. Where there are several, the first that is present counts."""

    name: str
    angles: str  # the camera's, with {} for roll, pitch and yaw
    yaw: str = ""  # if it does not follow that pattern
    from_nadir: bool = False  # zeros look down with north at the top, rather than north at the horizon
    stabilised: bool = True  # a gimbal's angles, which are far better than an airframe's at the exposure
    platform: str = ""  # the angles of an airframe that the camera's are relative to
    heading: Keys = ()
    latitude: Keys = ()
    longitude: Keys = ()
    altitude: Keys = ()  # above sea level, or whatever the aircraft takes for it
    above_home: Keys = ()

    @property
    def angle_keys(self) -> tuple[str, str, str]:
        return self.angles.format("roll"), self.angles.format("pitch"), self.yaw or self.angles.format("yaw")


# A maker's own tags come before Pix4D's, which several makers also write.
MAKERS = (
    Maker(
        "DJI",  # and Autel's later firmware, which misspells the longitude as some of DJI's does
        "dji:gimbal{}degree",
        heading=("dji:flightyawdegree",),
        latitude=("dji:gpslatitude", "dji:latitude"),
        longitude=("dji:gpslongitude", "dji:gpslongtitude", "dji:longitude"),
        altitude=("dji:absolutealtitude",),
        above_home=("dji:relativealtitude",),
    ),
    Maker(
        "Skydio",  # its three other triples are the airframe's, or in a frame that is not tied to north
        "skydio:cameraorientationned/{}",
        heading=("skydio:vehicleorientationned/yaw",),
        latitude=("skydio:latitude",),
        longitude=("skydio:longitude",),
        altitude=("skydio:absolutealtitude",),
        above_home=("skydio:relativealtitude",),
    ),
    Maker("Parrot", "parrot:camera{}degree", heading=("parrot:droneyawdegree",)),
    Maker(
        "Yuneec",
        "yuneec:gimbal{}",
        heading=("yuneec:droneyaw",),
        altitude=("yuneec:gpsaltitude",),
        above_home=("yuneec:abovehomealtitude",),
    ),
    Maker("Teal", "exif:camera{}", platform="exif:platform{}", heading=("exif:platformyaw",)),
    Maker(
        "senseFly",  # the older aircraft, whose EXIF altitude is above the ellipsoid
        "sensefly:{}angle",
        yaw="sensefly:heading",
        from_nadir=True,
        stabilised=False,
        latitude=("sensefly:latitude",),
        longitude=("sensefly:longitude",),
        altitude=("sensefly:altitudeamsl",),
        above_home=("sensefly:height",),
    ),
    Maker("Pix4D", "camera:{}", from_nadir=True, stabilised=False),
)

# Cameras that write Pix4D's tags, by the first word of their EXIF make.
GIMBAL_MAKES = ("autel", "parrot", "skydio", "yuneec")
REVERSED_ROLL_MAKES = ("sensefly",)
