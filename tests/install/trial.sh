#!/bin/sh
# The life of an installation. tools/try-install runs this inside a scratch root, under its own systemd.
set -eu
[ -e /etc/payload-scratch-root ] || { echo "this changes the system; run tools/try-install" >&2 && exit 2; }
cd /srv/payload
SETTINGS=/etc/payload/payload.toml
trap '[ -e /srv/passed ] || { journalctl -u payload -u autopilot -n 40 --no-pager; echo FAILED; }' EXIT

step() { echo "== $(date +%T) $*"; }
shown() { systemctl show --value --property "$1" payload; }
slot() { readlink /opt/payload/current; }
kernels() { find /var/cache/payload/kernels -name '*.nb?' -printf '%p %T@\n' | sort; }
said() { journalctl --no-pager _SYSTEMD_INVOCATION_ID="$(shown InvocationID)" | grep -q "$1"; }
refused() { if "$@"; then return 1; fi; }
runs_after() { [ "$(shown NRestarts)" -gt "$1" ] && systemctl is-active --quiet payload; }
soon() {
    for _ in $(seq 600); do
        "$@" && return
        sleep 0.5
    done
    return 1
}

step "posing as a Jetson, which has no picamera2, and gets its own settings and NumPy"
tools/install --uninstall --purge # what an earlier trial left
dpkg --purge python3-picamera2 2>/dev/null
rm -f /etc/rpi-issue
touch /etc/nv_tegra_release
tools/install
cmp config/jetson-copter.toml $SETTINGS
/opt/payload/current/bin/python -c 'import numpy; print(numpy.__file__)' | grep ^/opt/payload/
tools/install --uninstall --purge
rm /etc/nv_tegra_release

step "posing as a Pi, whose picamera2 rests on a module compiled for apt's NumPy"
mkdir -p /srv/camera/DEBIAN /srv/camera/usr/lib/python3/dist-packages
echo "import bottleneck.reduce" >/srv/camera/usr/lib/python3/dist-packages/picamera2.py
printf '%s\n' "Package: python3-picamera2" "Version: 0" "Architecture: all" "Maintainer: none" \
    "Depends: python3-bottleneck" "Description: stand-in" >/srv/camera/DEBIAN/control
dpkg-deb --build /srv/camera /srv/camera.deb
apt-get update -qq
DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends /srv/camera.deb >/dev/null
touch /etc/rpi-issue

step "first installation"
tools/install
cmp config/pi-plane.toml $SETTINGS
systemctl is-enabled payload
systemd-analyze verify /etc/systemd/system/payload.service
systemd-analyze security --no-pager --threshold=30 payload | tail -1
where='import numpy; print(numpy.__file__, numpy.__version__)'
[ "$(/opt/payload/current/bin/python -c "$where")" = "$(python3 -c "$where")" ]
payload --help >/dev/null

step "a second run changes nothing"
pictures="videotestsrc is-live=true pattern=snow ! video/x-raw,width=640,height=240,framerate=5/1"
cat >$SETTINGS <<END
camera = { source = "gstreamer:$pictures", width = 320, height = 240, fps = 5 }
link.url = "/dev/autopilot"
guidance.enabled = true
vehicle.kind = "copter"
stereo = { baseline_m = 1, side_by_side = true }
END
cp $SETTINGS /srv/settings.toml
compiled=$(kernels)
tools/install --settings config/jetson-copter.toml
cmp /srv/settings.toml $SETTINGS
[ "$(slot)" = /opt/payload/a ]

step "the confined service reaches a serial port, a camera's device and Argus's socket, and compiles nothing"
echo 'duration_s = 86400
aircraft = { kind = "copter", mode = "loiter", height_m = 30 }
camera.frames = "none"' >/srv/scenario.toml
systemd-run --quiet --unit=autopilot /opt/payload/a/bin/payload sim /srv/scenario.toml \
    --link pty:/dev/autopilot --frames 127.0.0.1:0
soon test -e /dev/autopilot
mknod /dev/video0 c 1 3
chgrp video /dev/video0
chgrp dialout /dev/autopilot
chmod 660 /dev/video0 /dev/autopilot
mkdir -p /run/systemd/system/payload.service.d
cp tests/install/confinement.py /srv/
printf '[Service]\nExecStartPre=/usr/bin/python3 /srv/confinement.py\n' \
    >/run/systemd/system/payload.service.d/probe.conf
systemd-run --quiet --unit=argus --socket-property=ListenStream=/tmp/argus_socket /bin/sleep infinity
systemctl daemon-reload
systemctl start payload
soon said "link ok"
soon said "camera [1-9][0-9]* fps"
systemctl status --no-pager --lines 5 payload
[ "$(kernels)" = "$compiled" ]
rm -r /run/systemd/system/payload.service.d
systemctl daemon-reload

step "the check names the service as the holder of the port"
runuser -u payload -- payload check --config $SETTINGS | tee /srv/check.txt
grep -q "systemctl stop payload" /srv/check.txt

step "it comes back from SIGKILL, and from a hang"
for signal in KILL STOP; do
    restarts=$(shown NRestarts)
    kill -s $signal "$(shown MainPID)"
    soon runs_after "$restarts"
done
journalctl --unit payload --no-pager | grep "Watchdog timeout"

step "bad settings are tried again, slowly"
systemctl stop payload
echo "[misspelt]" >>$SETTINGS
systemctl start --no-block payload
soon sh -c 'systemctl show payload | grep -qx SubState=stop-post'
cp /srv/settings.toml $SETTINGS
sleep 5
[ "$(shown SubState)" = stop-post ]
soon systemctl is-active --quiet payload

step "an upgrade that cannot be built leaves the service alone"
pid=$(shown MainPID)
sed -i.good 's/^    numba>=.*/    numba>=999/' setup.cfg
refused tools/install
mv setup.cfg.good setup.cfg
[ "$(slot) $(shown MainPID)" = "/opt/payload/a $pid" ]
[ ! -e /opt/payload/b ]

step "an upgrade, and its rollback"
echo "# a later release" >>payload/__init__.py
tools/install
[ "$(slot)" = /opt/payload/b ]
grep -q /opt/payload/b/ "/proc/$(shown MainPID)/cmdline"
tools/install --rollback
grep -q /opt/payload/a/ "/proc/$(shown MainPID)/cmdline"

step "a release that does not start is taken back"
sed -i 's|^ExecStart=.*|ExecStart=/bin/false|' /opt/payload/b/payload.service
refused tools/install --rollback
grep -q /opt/payload/a/ "/proc/$(shown MainPID)/cmdline"
systemctl is-active payload
cmp /srv/settings.toml $SETTINGS

step "uninstalling keeps settings and logs, unless purged"
systemctl stop autopilot
tools/install --uninstall
refused systemctl is-active payload
[ -z "$(find /opt /usr/local/bin /var/cache /etc/systemd -name 'payload*')" ]
cmp /srv/settings.toml $SETTINGS
ls /var/lib/payload/logs/flight-0001.mcap
tools/install --uninstall --purge
[ -z "$(find /etc /var/lib -maxdepth 1 -name payload)" ]
refused getent passwd payload

touch /srv/passed
step passed
