# shellcheck shell=bash
# What the other scripts share: the chosen server, and where its build goes.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

export PG_CONFIG=${PG_CONFIG:-pg_config}
version=$(sed -n "s/^default_version = '\(.*\)'/\1/p" kadb_fdw.control)
export version

# librdkafka's build cannot cope with spaces and the like in its path.
if [[ -z ${CARGO_TARGET_DIR:-} && $PWD == *[^A-Za-z0-9/._+-]* ]]; then
    CARGO_TARGET_DIR=${XDG_CACHE_HOME:-$HOME/.cache}/kadb_fdw/$(cksum <<<"$PWD" | cut -d' ' -f1)
fi
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$PWD/target}
PATH=$PATH:$HOME/.cargo/bin

say() { printf '==> %s\n' "$*" >&2; }

fail() {
    printf 'error: %s\n' "$*" >&2
    exit 1
}

# Sets server (such as postgresql-15), features for cargo, and stage, which holds the built files.
choose_server() {
    local header major
    PG_CONFIG=$(command -v "$PG_CONFIG") || fail "there is no pg_config; pass PG_CONFIG=/path/to/pg_config"
    PG_CONFIG=$("$PG_CONFIG" --bindir)/pg_config
    header=$("$PG_CONFIG" --includedir-server)/pg_config.h
    [[ -f $header ]] || fail "$header is missing; install the server's development package"
    major=$(sed -n 's/^#define GP_MAJORVERSION "\(.*\)"/\1/p' "$header")
    if grep -q '^#define GP_VERSION_NUM' "$header"; then
        server=greenplum-$major
        features=(--no-default-features --features greenplum)
    else
        major=$(sed -n 's/^#define PG_MAJORVERSION "\([0-9]*\).*"/\1/p' "$header")
        ((major >= 13 && major <= 18)) || fail "PostgreSQL $major is not supported; 13 to 18 are"
        server=postgresql-$major
        features=(--no-default-features --features "pg$major")
    fi
    stage=$PWD/target/stage/$server-$(cksum <<<"$PG_CONFIG" | cut -d' ' -f1)
    export PGRX_PG_CONFIG_PATH=$PG_CONFIG server features stage
}
