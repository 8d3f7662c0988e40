"""The command that opens the local page."""

from pathlib import Path
from typing import Annotated

from typer import Option

from hivest.locale import LanguageCode
from hivest.notices import Notice
from hivest.terminal import options, output


def serve(
    workspace: Annotated[
        Path | None,
        Option(metavar="DIR", help="Where runs are kept.", show_default="~/hivest-workspace"),
    ] = None,
    port: Annotated[
        int, Option(min=0, max=65_535, metavar="N", help="To listen on.", show_default="a free one")
    ] = 0,
    browser: Annotated[bool, Option(help="Open the page in the browser.")] = True,
    threads: options.Threads = None,
    language: Annotated[
        LanguageCode | None,
        Option(help="That the page starts in.", show_default="the browser's"),
    ] = None,
) -> None:
    """Do the whole job in a browser, on this computer alone: no terminal and no network."""
    import webbrowser
    from threading import Thread

    from hivest.web.server import serve

    output.speak(language or "en")
    folder = workspace or Path.home() / "hivest-workspace"

    def announce(address: str) -> None:
        address += f"?language={language}" if language else ""
        output.say(
            Notice("serve.address", "Open this address in a browser: {address}", address=address)
        )
        output.say(Notice("serve.workspace", "Runs are kept in {folder}", folder=folder.resolve()))
        output.say(
            Notice("serve.stop", "Keep this window open while you work. Ctrl+C stops hivest.")
        )
        if browser:  # which may not return until the browser is closed
            Thread(target=webbrowser.open, args=[address], daemon=True).start()

    serve(folder, port, threads, announce)
