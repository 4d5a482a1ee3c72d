"""Guards a Flask app by its marks and the `routes` table."""

from rbac_middleware.errors import ConfigurationError, missing_extra
from rbac_middleware.guard.guard import Guard, core_of

try:
    import flask
except ImportError as error:
    raise missing_extra("flask", error) from error

from ..wrapped_apps import EXTENSION
from .hooks import Hooks
from .login import LoginView

__all__ = ["RBAC"]


class RBAC:
    """Guards a whole Flask app, blueprints included, by its marks and the `routes` table.

    ```python
    RBAC(Flask(__name__), guard)
    ```

    Args:
        app: The app. In an app factory, leave it out and call `init_app`.
        guard: The guard. It is required.
        admin: The path at which to serve the console, such as `"/access"`. The guard must have a store.
        login_view: The endpoint or URL to which an anonymous user's browser is redirected, with `next`.
    """

    def __init__(
        self,
        app: flask.Flask | None = None,
        guard: Guard | None = None,
        *,
        admin: str | None = None,
        login_view: str | None = None,
    ) -> None:
        self._core = core_of(guard)
        self._site = self._core.admin_site(admin)
        self._login = None if login_view is None else LoginView(login_view)
        if app is not None:
            self.init_app(app)

    def init_app(self, app: flask.Flask) -> None:
        """Guard `app`, in an app factory: `RBAC(guard=guard).init_app(app)`."""
        if not isinstance(app, flask.Flask):
            raise ConfigurationError(
                f"RBAC guards a whole Flask app, blueprints included: give it the app, not {app!r}"
            )
        if EXTENSION in app.extensions:
            raise ConfigurationError(f"{app!r} is guarded already")
        app.extensions[EXTENSION] = Hooks(app, self._core, self._site, self._login)
