# Sourced by scripts/adc and scripts/test, which set $checkout first. All messages go to
# standard error, so that standard output holds only what the command itself prints.

venv=$checkout/.venv

find_python() {
    for candidate in ${PYTHON:+"$PYTHON"} python3 python3.14 python3.13 python3.12 python3.11 python; do
        # The base interpreter, in case the candidate is this very .venv's.
        "$candidate" -c 'import sys; assert sys.version_info >= (3, 11); print(sys._base_executable)' \
            2>/dev/null && return
    done
    echo "error: Python 3.11 or later is needed; put it on PATH, or name it in PYTHON" >&2
    return 1
}

# What an install depends on. The path counts, since a copied .venv points to the original.
fingerprint() {
    echo "$checkout"
    cat "$checkout/pyproject.toml"
}

# ensure_installed [EXTRA]: an editable install in .venv, redone only when it is out of date.
ensure_installed() {
    stamp=$venv/installed${1:+-$1}
    if [ -x "$venv/bin/python" ] && [ "$(fingerprint)" = "$(cat "$stamp" 2>/dev/null)" ]; then
        return
    fi
    if ! "$venv/bin/python" -m pip --version >/dev/null 2>&1; then
        python=$(find_python)
        echo "Creating $venv" >&2
        # An interpreter that has since been removed leaves dead links behind.
        rm -f "$venv"/bin/python "$venv"/bin/python3* "$venv"/installed*
        "$python" -m venv "$venv" >&2
    fi
    echo "Installing into $venv; the first time takes a few minutes" >&2
    (cd "$checkout" && "$venv/bin/python" -m pip install --quiet --disable-pip-version-check \
        --editable ".${1:+[$1]}") </dev/null >&2
    # An install with an extra serves the plain command too.
    fingerprint >"$venv/installed"
    fingerprint >"$stamp"
}
