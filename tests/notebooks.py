"""`make tutorials`: turn each tutorial's script into a notebook that holds its output."""

import os
import shutil
import tempfile

import jupytext
import nbformat

from tests.conftest import ROOT

EXAMPLES = ROOT / "examples"
TUTORIALS = [EXAMPLES / f"{name}.py" for name in ("tutorial", "own_oracle", "own_solver")]
METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python", "pygments_lexer": "ipython3"},
}


def cells_of(script):
    """The script as a notebook that has not been run."""
    return jupytext.read(script, fmt="py:percent")


def executed(script):
    """Run the script's cells in a folder that holds only the data, so that no path of ours gets into the output."""
    from jupyter_client import AsyncKernelManager
    from nbclient import NotebookClient

    notebook = cells_of(script)
    # The kernel shows pictures in the notebook only if it is left to choose matplotlib's backend.
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    with tempfile.TemporaryDirectory() as folder:
        for table in EXAMPLES.glob("*.csv"):
            shutil.copy(table, folder)
        # Sockets in that folder, since the kernel would otherwise listen on a TCP port.
        kernel = AsyncKernelManager(kernel_name="python3", transport="ipc", ip=os.path.join(folder, "kernel"))
        client = NotebookClient(notebook, kernel, coalesce_streams=True, record_timing=False)
        client.execute(cwd=folder, env=environment, cleanup_kc=True)
    return notebook


def write(notebook, path):
    """Write the notebook with nothing that changes from one run to the next."""
    notebook.metadata = nbformat.from_dict(METADATA)
    for number, cell in enumerate(notebook.cells, 1):
        cell.id = f"cell-{number}"
        alt = cell.metadata.get("alt")
        # The site reads a picture's description from its cell. Other viewers get it with the output.
        cell.metadata = {"mystnb": {"image": {"alt": alt}}} if alt else {}
        for output in cell.get("outputs", []):
            if alt and "image/png" in output.get("data", {}):
                output.metadata["image/png"] = {"alt": alt}
                output.data["text/plain"] = alt
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for script in TUTORIALS:
        write(executed(script), script.with_suffix(".ipynb"))
        print(f"Wrote examples/{script.stem}.ipynb")
