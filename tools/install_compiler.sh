#!/bin/sh
# Make sure of gfortran, a C compiler and Python's venv and headers: through apt where there is one, else say how.
set -eu
python=${PYTHON:-python3}
packages=""
command -v gfortran >/dev/null || packages="gfortran"
command -v cc >/dev/null || packages="$packages gcc"
"$python" -c 'import ensurepip' 2>/dev/null || [ -d .venv ] || packages="$packages python3-venv"
"$python" -c 'import os, sysconfig; assert os.path.exists(sysconfig.get_path("include") + "/Python.h")' 2>/dev/null ||
    packages="$packages python3-dev"
[ -n "$packages" ] || exit 0

if command -v apt-get >/dev/null; then
    as_root=""
    [ "$(id -u)" = 0 ] || as_root=sudo
    if [ -z "$as_root" ] || command -v sudo >/dev/null; then
        echo "threei needs $packages: installing with ${as_root:+sudo }apt-get."
        $as_root apt-get update -qq
        # shellcheck disable=SC2086
        $as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq $packages >/dev/null
        exit 0
    fi
    advice="apt-get install $packages (as root)"
elif command -v dnf >/dev/null; then
    advice="sudo dnf install gcc gcc-gfortran python3-devel"
elif command -v zypper >/dev/null; then
    advice="sudo zypper install gcc gcc-fortran python3-devel"
elif command -v pacman >/dev/null; then
    advice="sudo pacman -S gcc gcc-fortran"
elif command -v brew >/dev/null; then
    advice="brew install gcc"
else
    advice="conda install -c conda-forge c-compiler gfortran"
fi
echo "threei needs $packages. Run this, then make again: $advice" >&2
exit 1
