#!/bin/sh
# Usage: aarch64-root.sh FOLDER PYTHON
# Unpacks Debian's Python for aarch64 into FOLDER, with the wheels that the tests need, which
# PYTHON's pip fetches. FOLDER/python then runs it under QEMU. The system is left as it is.
set -eu

rm -rf "$1"
mkdir -p "$1/apt/lists/partial" "$1/apt/archives/partial" "$1/usr/lib"
root=$(cd "$1" && pwd)
touch "$root/apt/status"

foreign_apt() {
    apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures::=arm64 \
        -o APT::Sandbox::User="$(id -un)" -o Dir::State="$root/apt" -o Dir::Cache="$root/apt" \
        -o Dir::State::status="$root/apt/status" -o Debug::NoLocking=1 "$@"
}
foreign_apt update || true  # a source that fails may be one that is not needed
foreign_apt install --download-only --no-install-recommends \
    python3 libpython3-dev libgomp1 libstdc++6
ln -s usr/lib "$root/lib"
for package in "$root"/apt/archives/*.deb; do
    dpkg-deb --fsys-tarfile "$package" | tar -x --keep-directory-symlink -C "$root"
done
rm -r "$root/apt"

# With its own name as argv[0], this script is sys.executable, so tests can start children.
cat >"$root/python" <<'END'
#!/bin/sh
root=$(dirname "$0")
PYTHONHOME="$root/usr" exec qemu-aarch64 -L "$root" -cpu cortex-a72 -0 "$0" "$root/usr/bin/python3" "$@"
END
chmod +x "$root/python"

version=$("$root/python" -c 'import sysconfig; print(sysconfig.get_python_version())')
ln -s "usr/include/python$version" "$root/headers"
"$2" -m pip install --quiet --disable-pip-version-check --group kernel-test --only-binary :all: \
    --python-version "$version" --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 \
    --target "$root/usr/lib/python3/dist-packages"
