#!/usr/bin/env bash
# Installs the Debian packages that are missing for the named groups: build, server, demo, test, lint, bench.
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"

wanted=()
unless_found() { command -v "$1" >/dev/null || wanted+=("$2"); }

for group in "$@"; do
    case $group in
    build)
        wanted+=(build-essential pkg-config libclang-dev libssl-dev libsasl2-dev libkrb5-dev libcurl4-openssl-dev zlib1g-dev)
        ;;
    server)
        # Debian keeps each version apart. A server from anywhere else is taken as it is.
        if [[ $PG_CONFIG =~ ^/usr/lib/postgresql/([0-9]+)/ ]]; then
            wanted+=("postgresql-${BASH_REMATCH[1]}" "postgresql-server-dev-${BASH_REMATCH[1]}")
        elif [[ $PG_CONFIG == pg_config && $(command -v pg_config || echo /usr/bin/pg_config) == /usr/bin/pg_config ]]; then
            newest=$(find /usr/lib/postgresql -path '*/bin/pg_config' 2>/dev/null | cut -d/ -f5 | sort -n | tail -n 1 || true)
            wanted+=("postgresql${newest:+-$newest}" "postgresql-server-dev-${newest:-all}")
        fi
        ;;
    demo)
        python3 -c 'import ensurepip, venv' 2>/dev/null || wanted+=(python3-venv)
        if [[ -z ${KAFKA_BROKERS:-} || " $* " == *" test "* ]]; then
            unless_found java default-jre-headless
            unless_found mvn maven
        fi
        ;;
    test)
        wanted+=(krb5-kdc krb5-admin-server krb5-user libsasl2-modules-gssapi-mit openssl dpkg-dev)
        # For Debezium to follow.
        compgen -G '/usr/lib/postgresql/*/bin/postgres' >/dev/null || wanted+=(postgresql)
        ;;
    lint) unless_found shellcheck shellcheck ;;
    bench) unless_found kcat kcat ;;
    *) fail "unknown group $group" ;;
    esac
done

if ! command -v dpkg-query >/dev/null; then
    say "This is not Debian or Ubuntu. Make sure that you have the equivalents of: ${wanted[*]}"
    exit
fi
missing=()
for package in "${wanted[@]}"; do
    [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed* ]] || missing+=("$package")
done
((${#missing[@]})) || exit 0

say "Installing system packages: ${missing[*]}"
as_root=(env DEBIAN_FRONTEND=noninteractive)
((EUID == 0)) || as_root=(sudo "${as_root[@]}")
"${as_root[@]}" apt-get update -q
"${as_root[@]}" apt-get install -qy --no-install-recommends "${missing[@]}"
