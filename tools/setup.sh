# shellcheck shell=bash
# Sourced by the other scripts in tools/. Announces and installs missing dependencies.

cd "$(dirname "${BASH_SOURCE[0]}")/.." || exit 2
target=${CARGO_TARGET_DIR:-$PWD/target}

fail() {
    echo "error: $*" >&2
    exit 2
}

as_root() {
    if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

has() {
    case $1 in
        compiler) command -v cc ;;
        pkg-config) command -v pkg-config ;;
        dpkg-dev) command -v dpkg-shlibdeps ;;
        gdal) pkg-config --exists gdal ;;
        gdal-programs) command -v ogrinfo ;;
        chromium) command -v "${CHROMIUM:-chromium}" || command -v chromium-browser || command -v google-chrome ;;
        firefox) command -v "${FIREFOX:-firefox}" || command -v firefox-esr ;;
        node) command -v npm && node -e 'process.exit(parseInt(process.versions.node) < 18 ? 1 : 0)' ;;
        python) python3 -c 'import ensurepip, sys, venv; sys.exit(sys.version_info < (3, 11))' ;;
        cppcheck | shellcheck | valgrind | wrk) command -v "$1" ;;
    esac >/dev/null 2>&1
}

packages_for() {
    case $1:$2 in
        apt-get:compiler) echo build-essential ;;
        apt-get:gdal) echo libgdal-dev ;;
        apt-get:gdal-programs) echo gdal-bin ;;
        dnf:gdal-programs | brew:gdal-programs) echo gdal ;;
        apt-get:chromium) echo chromium fonts-dejavu-core ;;
        apt-get:firefox) echo firefox-esr ;;
        apt-get:node | dnf:node) echo nodejs npm ;;
        apt-get:python) echo python3 python3-venv ;;
        dnf:compiler) echo gcc ;;
        dnf:pkg-config) echo pkgconf-pkg-config ;;
        dnf:gdal) echo gdal-devel ;;
        dnf:python) echo python3 ;;
        dnf:shellcheck) echo ShellCheck ;;
        brew:compiler) echo gcc ;;
        *) echo "$2" ;;
    esac
}

# Takes any of: compiler pkg-config dpkg-dev gdal gdal-programs chromium firefox node python cppcheck
# valgrind shellcheck wrk.
need() {
    command -v cargo >/dev/null || fail "Rust is missing; install it from https://rustup.rs"
    local manager='' missing=() packages=() one
    for one in "$@"; do has "$one" || missing+=("$one"); done
    [ ${#missing[@]} = 0 ] && return
    for one in brew dnf apt-get; do command -v $one >/dev/null && manager=$one; done
    [ -n "$manager" ] || fail "install these, with their development files: ${missing[*]}"
    # shellcheck disable=SC2207
    for one in "${missing[@]}"; do packages+=($(packages_for "$manager" "$one")); done
    echo "Installing missing system packages with $manager: ${packages[*]}" >&2
    case $manager in
        apt-get)
            as_root apt-get update -qq
            as_root env DEBIAN_FRONTEND=noninteractive \
                apt-get install -y -qq --no-install-recommends "${packages[@]}"
            ;;
        dnf) as_root dnf install -y "${packages[@]}" ;;
        brew) brew install "${packages[@]}" ;;
    esac
    for one in "${missing[@]}"; do has "$one" || fail "$one is still missing or too old (Python 3.11, Node 18)"; done
}

# Puts a virtual environment with tools/requirements.txt first on PATH, and `tools` on PYTHONPATH.
use_python() {
    need python
    local venv=$target/venv
    if ! cmp -s tools/requirements.txt "$venv/requirements.txt"; then
        echo "Installing the packages of tools/requirements.txt into $venv" >&2
        python3 -m venv "$venv"
        "$venv/bin/pip" install --quiet --requirement tools/requirements.txt
        cp tools/requirements.txt "$venv/"
    fi
    export PATH=$venv/bin:$PATH PYTHONPATH=$PWD/tools
}

# Installs the packages of tools/package.json into $node_folder, and puts their programs on PATH.
use_node() {
    need node
    node_folder=$target/node
    mkdir -p "$node_folder"
    if ! cmp -s tools/package.json "$node_folder/installed.json"; then
        echo "Installing the packages of tools/package.json into $node_folder" >&2
        cp tools/package.json "$node_folder/"
        (cd "$node_folder" && npm install --silent --no-audit --no-fund </dev/null)
        cp tools/package.json "$node_folder/installed.json"
    fi
    export PATH=$node_folder/node_modules/.bin:$PATH
}
