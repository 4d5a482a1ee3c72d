"""One request and its response, as they pass through the middleware."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from django.db.transaction import TransactionManagementError
from django.http import HttpResponseNotAllowed
from django.urls import Resolver404, resolve

from rbac_middleware.errors import AccessDenied
from rbac_middleware.guard.refusal import Refusal, Refused
from rbac_middleware.guard.request.request import Destination
from rbac_middleware.guard.waiting import run_now
from rbac_middleware.orm.writes.django.internals import mend_test_transactions

from ..shared_caches import needs_private
from . import answers, site_cache
from .arguments import locate
from .internals import chain_of, close_with
from .model_admin import check_view_on_site
from .project import Project
from .request import DjangoRequest
from .streams import keep_access
from .views import View

if TYPE_CHECKING:
    from .rest import RestSignIn


class Exchange:
    """A response that one of these methods returns is sent in place of the view's. None means "go on"."""

    def __init__(self, project: Project, request: Any) -> None:
        self._project, self._checkpoint = project, project.core.checkpoint
        self._request = DjangoRequest(request)
        self.state = self._checkpoint.open(self._request)
        self._is_for_site = project.site is not None and project.site.owns(self._request.path)
        self.begins_early = self._is_for_site or project.neighbours.may_call_views
        self._view: View | None = None
        self._match: Any = None
        self.rest: RestSignIn | None = None
        self._admitted: object = None  # the call that was last let in
        self._destination: Destination | None = None  # of that call
        self._is_answered = False
        self.is_streaming = False  # the view's code runs on, and the stream will end the request

    def begin(self) -> Any:
        """Serve the console, or check the route, before any `process_view` runs.

        The console so skips Django's CSRF check. It refuses other origins itself.
        """
        if self._project.site is None or not self._is_for_site:
            return self._check_route()
        self._is_answered = True
        status, headers, body = run_now(self._project.site.respond(self.state))
        self.state.headers = None
        return answers.response_of(self._request.native, status, headers, body)

    def before_view(self, request: Any, callback: Any, values: Mapping[str, Any]) -> Any:
        """The last check: Django is about to call the view, and no hook of the app's is left to run."""
        answer = self._check(request, callback, request.resolver_match, values, is_final=True)
        if answer is None and request.resolver_match.url_name == "view_on_site":
            check_view_on_site(getattr(callback, "admin_site", None), request, values)
        if answer is None and not self.state.deferred:  # only the view can make a deferred check
            return site_cache.found_page(request)
        return answer

    def failed(self, error: Exception) -> Any:
        """The view has raised. If it swallowed a refusal, Django makes its next query in that transaction fail."""
        refused = self.state.writes and isinstance(error, TransactionManagementError) and self.state.writes.refused
        return self.denied(denial) if isinstance(denial := refused or error, AccessDenied) else None

    def denied(self, error: AccessDenied) -> Any:
        if self.state.writes:
            mend_test_transactions(error)
        return self._refuse(self._checkpoint.denied(self.state, error))

    def denied_in_place_of(self, response: Any, error: AccessDenied) -> Any:
        close_with(refusal := self.denied(error), response)
        return refusal

    def needs_review(self, response: Any) -> bool:
        """Whether to call `review`. It is asked first because, under ASGI, that call costs a change of thread."""
        state, status = self.state, response.status_code
        if self._is_answered:
            return False
        if self._admitted is None:  # middleware has answered for the view, as a cache does
            return (status < 300 or status == 304) and self._request.method != "OPTIONS"
        if status == 404:
            return state.deferred.conceals
        return (
            bool(state.denial and status == 500) or state.deferred.forgotten(self._request.method, status) is not None
        )

    def review(self, response: Any) -> Any:
        """The response, or a refusal in its place if it skipped a check or was made of an `AccessDenied`."""
        state = self.state
        if state.denial and response.status_code == 500:  # the app's error handler turned the denial into a 500
            other = self.denied(state.denial.error)
        else:
            other = self._check_route() if self._admitted is None else None
            if other is None and (refusal := self._checkpoint.not_checked(state, response.status_code)):
                other = self._refuse(refusal)
        if other is not None:
            close_with(other, response)
        return other or response

    def finish(self, response: Any) -> Any:
        state = self.state
        for name, value in (state.headers or {}).items():
            response[name] = value
        if self._project.neighbours.caches_pages:
            site_cache.label(response, is_public=not (state.subject or state.action))
        if needs_private(state, stated := response.get("Cache-Control", "")):
            response["Cache-Control"] = f"{stated}, private"
        if response.streaming:
            is_live = hasattr(self._request.native, "scope") and self._admitted and not self._is_answered  # under ASGI
            self.is_streaming = keep_access(response, state, self._checkpoint, self._destination if is_live else None)
        return response

    def _check_route(self) -> Any:
        request = self._request.native
        try:
            match = resolve(request.path_info, getattr(request, "urlconf", None))
        except Resolver404:
            return None
        return self._check(request, match.func, match, match.kwargs, is_final=False)

    def _check(self, request: Any, callback: Any, match: Any, values: Mapping[str, Any], is_final: bool) -> Any:
        project, seen = self._project, self._request
        project.start(getattr(request, "urlconf", None))
        view, self._match = project.view_of(callback), match
        if view is not self._view or getattr(request, "user", None) is not seen.user:
            self._sign_in(request, view, match.args, values)
        rest = self.rest
        method = rest.method if rest else request.method
        seen.follow(request, method)
        if view.has_only_handlers and method.upper() not in view.handlers:
            if not is_final:
                return None  # a hook may yet change the method
            self._is_answered = True
            return rest.not_allowed() if rest else HttpResponseNotAllowed(view.handlers)
        table = self.state.policy.model.routes
        seen.path, destination = locate(table, view, chain_of(match), seen.method, seen.path, values)
        if (call := (method, seen.path, {**values})) == self._admitted:
            return None
        self._admitted = None
        refusal = run_now(self._checkpoint.admit(self.state, destination))
        if rest and rest.has_wrong_credentials and (too_many := self._count_failure(refusal)):
            return self._refuse(too_many)
        if rest and rest.failure and (refusal.status == 401 if refusal else rest.must_succeed):
            self._is_answered = True
            return rest.answer(rest.failure)
        if refusal:
            return self._refuse(refusal)
        self._destination = destination
        self._admitted, self._is_answered = call, False  # later middleware may ask again after a refusal
        return None

    def _count_failure(self, refusal: Refusal | None) -> Refusal | None:
        """Count credentials that REST framework rejected. Returns a 429 once the `failures` limit is passed."""
        if refusal and refusal.reason == "invalid_credentials":
            return None  # the guard rejected them too, and has counted them
        limiter = self._checkpoint.limiter
        try:
            usage = run_now(limiter.failures(self.state, 1))
            if refusal is None or refusal.status == 401:
                limiter.refuse_if_over(self.state, usage)
        except Refused as refused:
            return self._checkpoint.refusals.answer(self.state, refused.refusal)
        return None

    def _sign_in(self, request: Any, view: View, args: Any, values: Mapping[str, Any]) -> None:
        """Make `request.user` the one that this view would see, and have the guard ask who that is."""
        if self.rest is not None:
            self.rest.withdraw()
        self._view, self.rest, self._admitted, self.state.is_identified = view, None, None, False
        if view.is_rest:
            from .rest import RestSignIn

            self.rest = RestSignIn(view, request, args, values)
        self._request.user = getattr(request, "user", None)

    def _refuse(self, refusal: Refusal) -> Any:
        self._is_answered = True
        request, handler, unchanged = self._request.native, self._project.on_refusal, refusal
        has_challenge = any(
            hasattr(source, "www_authenticate") for source in self._checkpoint.sign_in.of(self.state).given
        )
        if refusal.status == 401 and self.rest and not has_challenge:
            refusal = self.rest.challenged(refusal)
        if handler and (own := handler(self._request, refusal)) is not None:
            return answers.completed(own, refusal)
        return answers.page(request, self._view, self._match, unchanged) or answers.problem(request, refusal)
