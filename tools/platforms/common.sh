# Shared by the scripts of this folder. They need Debian on x86-64, and root for any missing package.
set -euo pipefail

need() {
    dpkg-query --show --showformat='${db:Status-Status}\n' "$@" 2>&1 | grep -qvx installed || return 0
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -qq --yes --no-install-recommends "$@"
}

# install_wheel FOLDER PIP-ARGUMENTS...: the dependencies once for each pyproject.toml, and eaad every time.
install_wheel() {
    local site=$1 wheel
    shift
    wheel=$(ls "$WORK"/wheel/eaad-*.whl)
    if ! cmp -s pyproject.toml "$site/pyproject.toml"; then
        rm -rf "$site"
        "$PYTHON" -m pip install --quiet --target "$site" --only-binary :all: --no-compile "$@" "$wheel"
        cp pyproject.toml "$site"
    fi
    rm -rf "$site"/eaad*
    "$PYTHON" -m zipfile --extract "$wheel" "$site"
}
