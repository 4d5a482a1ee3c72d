"""One request's way through the middleware. Each method that returns a response answers in the view's place."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from django.http import HttpResponseNotAllowed
from django.urls import Resolver404, resolve
from django.utils.cache import patch_cache_control

from rbac_middleware.errors import AccessDenied
from rbac_middleware.guard.refusal import Refusal, Refused
from rbac_middleware.guard.waiting import run_now

from . import answers
from .arguments import locate
from .internals import chain_of, close_with
from .project import Project
from .request import DjangoRequest
from .views import View

if TYPE_CHECKING:
    from .rest import RestSignIn


class Passage:
    def __init__(self, project: Project, request: Any) -> None:
        self._project, self._checkpoint = project, project.core.checkpoint
        self._request = DjangoRequest(request)
        self.state = self._checkpoint.open(self._request)
        self._is_for_site = project.site is not None and project.site.owns(self._request.path)
        self.begins_early = self._is_for_site or project.neighbours.may_call_views
        self._view: View | None = None
        self._match: Any = None
        self._rest: RestSignIn | None = None
        self._admitted: object = None  # the call that was last let in
        self._is_answered = False

    def begin(self) -> Any:
        """Before any `process_view`. The console needs no CSRF token, since it refuses other origins itself."""
        if self._project.site is None or not self._is_for_site:
            return self._check_route()
        self._is_answered = True
        status, headers, body = run_now(self._project.site.respond(self.state))
        self.state.headers = None
        return answers.plain(self._request.native, status, headers, body)

    def dispatching(self, request: Any, callback: Any, values: Mapping[str, Any]) -> Any:
        """Django is about to call the view, and no hook of the app's is left to run."""
        return self._check(request, callback, request.resolver_match, values, is_final=True)

    def denied(self, error: AccessDenied) -> Any:
        return self._refuse(self._checkpoint.denied(self.state, error))

    def doubts(self, response: Any) -> bool:
        """Whether `review` has anything to do, which under ASGI costs a change of thread."""
        state, status = self.state, response.status_code
        if self._is_answered:
            return False
        if self._admitted is None:  # middleware has answered for the view, as a cache does
            return (status < 300 or status == 304) and self._request.method != "OPTIONS"
        return (
            bool(state.denial and status == 500) or state.deferred.forgotten(self._request.method, status) is not None
        )

    def review(self, response: Any) -> Any:
        state = self.state
        if state.denial and response.status_code == 500:  # the app's own handler has made a crash of it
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
        if self._project.neighbours.caches_pages and (state.subject or state.action):
            patch_cache_control(response, private=True)  # the cache answers without asking the guard
        if response.streaming:
            answers.keep_access(response, state)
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
        rest = self._rest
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
        if rest and rest.is_wrong and (too_many := self._count_failure(refusal)):
            return self._refuse(too_many)
        if rest and rest.failure and (refusal.status == 401 if refusal else rest.is_eager):
            self._is_answered = True
            return rest.answer(rest.failure)
        if refusal:
            return self._refuse(refusal)
        self._admitted, self._is_answered = call, False  # later middleware may ask again after a refusal
        return None

    def _count_failure(self, refusal: Refusal | None) -> Refusal | None:
        """Wrong credentials that REST framework found, and identity did not. Past the `failures` limit, a 429."""
        if refusal and refusal.reason == "invalid_credentials":
            return None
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
        if self._rest is not None:
            self._rest.withdraw()
        self._view, self._rest, self._admitted, self.state.is_identified = view, None, None, False
        if view.is_rest:
            from .rest import RestSignIn

            self._rest = RestSignIn(view, request, args, values)
        self._request.user = getattr(request, "user", None)

    def _refuse(self, refusal: Refusal) -> Any:
        self._is_answered = True
        page = answers.page(self._request.native, self._view, self._match, refusal)
        has_challenge = any(hasattr(source, "www_authenticate") for source in self._checkpoint.sign_in.given)
        if refusal.status == 401 and self._rest and not has_challenge:
            refusal = self._rest.challenged(refusal)
        return page or answers.problem(self._request.native, refusal)
