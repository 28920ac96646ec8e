"""Open local pages in headless Chromium, and use them as a reader would."""

import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)

_READER = """<!DOCTYPE html><meta charset="utf-8"><pre></pre><script>
const type = (input, text) => {{
  input.value = text;
  input.dispatchEvent(new Event("input"));
}};
{script}
onload = () => {{
  const pages = [...document.querySelectorAll("iframe")].map((frame) => frame.contentDocument);
  document.querySelector("pre").textContent = JSON.stringify(pages.map(read));
}};
</script>{frames}"""


def read_pages(pages: list[Path], script: str, width: int = 400) -> list[object]:
    """What the script's `read(page, place)` returns for each page. Each is loaded untouched, in a frame."""
    folder = pages[0].parent
    frames = "".join(f'<iframe src="{page.as_uri()}" width="{width}"></iframe>' for page in pages)
    (folder / "reader.html").write_text(_READER.format(script=script, frames=frames), encoding="utf-8")
    flags = [
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
        *("--disable-component-update", "--disable-sync", "--host-resolver-rules=MAP * ~NOTFOUND"),
        *("--allow-file-access-from-files", f"--user-data-dir={folder / 'profile'}", "--dump-dom"),
        *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
    ]
    command = [CHROMIUM, *flags, (folder / "reader.html").as_uri()]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True)
    return json.loads(html.unescape(re.search("<pre>(.*)</pre>", done.stdout)[1]))
