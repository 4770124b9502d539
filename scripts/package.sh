#!/usr/bin/env bash
# Packs the staged files as a tarball and, where dpkg is at hand, as a .deb.
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"
choose_server

out=${PACKAGE_DIR:-$PWD/target/package}
name=$server-kadb-fdw
architecture=$(dpkg --print-architecture 2>/dev/null || uname -m)
file=$out/${name}_${version}_$architecture
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
umask 022
mkdir -p "$out"

tar -czf "$file.tar.gz" --owner=0 --group=0 -C "$stage" lib extension -C "$PWD" LICENSE README.md docs
say "Wrote $file.tar.gz"
if ! command -v dpkg-shlibdeps >/dev/null; then
    say "dpkg-dev is not installed, so there is no .deb"
    exit
fi

root=$work/root
DESTDIR=$root scripts/install.sh install >/dev/null
install -D -m 644 LICENSE "$root/usr/share/doc/$name/copyright"
cp -r README.md docs "$root/usr/share/doc/$name"

# dpkg-shlibdeps insists on a source tree. The server's symbols are in no library.
mkdir "$work/debian" "$root/DEBIAN"
touch "$work/debian/control"
depends=$(cd "$work" && dpkg-shlibdeps -O --warnings=0 "$root$("$PG_CONFIG" --pkglibdir)/kadb_fdw.so" | sed 's/^shlibs:Depends=//')
owner=$(dpkg-query -S "$("$PG_CONFIG" --bindir)/postgres" 2>/dev/null | cut -d: -f1 || true)

cat >"$root/DEBIAN/control" <<CONTROL
Package: $name
Version: $version
Architecture: $architecture
Maintainer: kadb_fdw maintainers
Section: database
Priority: optional
Depends: $depends${owner:+, $owner}
Suggests: libsasl2-modules-gssapi-mit
Description: Loads Kafka topics into $server exactly once
 A foreign data wrapper whose offsets commit together with the rows.
CONTROL
dpkg-deb --root-owner-group -Zgzip --build "$root" "$file.deb" >/dev/null
say "Wrote $file.deb"
