"""The console's options."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from seamwatch.errors import InputError
from seamwatch_services.runtime.settings import LoginSettings, WebSettings

_SHORTEST_SECRET = 16


def _for_console(metavar: str, text: str) -> object:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="The console")


@dataclass(frozen=True)
class WebOptions:
    public_url: Annotated[str | None, _for_console("URL", "The address that people open.")] = None
    https: Annotated[Path | None, _for_console("FOLDER", "Its tls.crt and tls.key.")] = None
    oidc_issuer: Annotated[str | None, _for_console("URL", "Who logs people in.")] = None
    oidc_client_id: Annotated[str, _for_console("ID", "The console's name there.")] = "seamwatch"
    oidc_client_secret: Annotated[str, _for_console("SECRET", "Best given as a variable.")] = ""
    oidc_claim: Annotated[str, _for_console("NAME", "The claim with the role.")] = (
        LoginSettings.claim
    )
    oidc_scopes: Annotated[str, _for_console("SCOPES", "Those to ask for.")] = LoginSettings.scopes

    def settings(self) -> WebSettings:
        if not self.oidc_issuer:
            return WebSettings(self.public_url, self.https)
        if len(self.oidc_client_secret) < _SHORTEST_SECRET:
            raise InputError(
                f"a login needs SEAMWATCH_OIDC_CLIENT_SECRET, of {_SHORTEST_SECRET} characters or "
                "more, as it also signs the sessions"
            )
        client = self.oidc_client_id, self.oidc_client_secret
        login = LoginSettings(self.oidc_issuer, *client, self.oidc_claim, self.oidc_scopes)
        return WebSettings(self.public_url, self.https, login)
