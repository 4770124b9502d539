#!/usr/bin/env bash
# Installs or uninstalls the staged files. It builds only if nothing is staged or a source is
# newer, so that it can run under sudo, where there may be no Rust.
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"
choose_server
lib=${DESTDIR:-}$("$PG_CONFIG" --pkglibdir)
extension=${DESTDIR:-}$("$PG_CONFIG" --sharedir)/extension

if [[ $1 == uninstall ]]; then
    rm -fv "$lib/kadb_fdw.so" "$extension"/kadb_fdw.control "$extension"/kadb_fdw--*.sql
    exit
fi
built=$stage/extension/kadb_fdw--$version.sql
if [[ ! -f $built || -n $(find src crates sql Cargo.toml Cargo.lock kadb_fdw.control -type f -newer "$built") ]]; then
    scripts/build.sh
fi
mkdir -p "$lib" "$extension"
# install makes a new file, so sessions that have the old library mapped go on working.
install -v -m 755 "$stage/lib/kadb_fdw.so" "$lib"
install -v -m 644 "$stage"/extension/* "$extension"
