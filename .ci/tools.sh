# What the scripts of this folder share: uv, a scratch folder, and the search for other Pythons.

# The tests start many processes, and each would parse the source again.
unset PYTHONDONTWRITEBYTECODE

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

if ! command -v uv >/dev/null; then
    python3 -m venv .ci/.venv
    .ci/.venv/bin/pip install --quiet uv
    export PATH="$PWD/.ci/.venv/bin:$PATH"
fi

# Prints the path of a Python of that version: one that is installed, or else conda-forge's if there is micromamba.
find_python() {
    uv python find --no-project --system "$1" 2>/dev/null && return
    for python in "${PYENV_ROOT:-$HOME/.pyenv}/versions/$1".*/bin/python; do
        [ -x "$python" ] && echo "$python" && return
    done
    command -v micromamba >/dev/null &&
        micromamba create --quiet --yes --prefix "$scratch/python$1" --channel conda-forge "python=$1" >&2 &&
        echo "$scratch/python$1/bin/python"
}

# Of those for which every dependency has a wheel.
newest_python() {
    find_python 3.14 || find_python 3.13 || find_python 3.12 || uv python find
}
