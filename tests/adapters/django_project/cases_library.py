"""The mixins in a small library, with the code that grown apps have: searches, bulk endpoints and ETags."""

import django_filters
from django.conf import settings
from django.contrib import admin
from django.contrib.contenttypes.models import ContentType
from django.db import models
from django.urls import include, path
from django.utils.decorators import method_decorator
from django.views.decorators.http import etag
from django_filters.rest_framework import DjangoFilterBackend, FilterSet
from rbac_middleware.adapters.django import RBACModelAdmin
from rbac_middleware.adapters.rest_framework import RBACMixin
from rest_framework import filters, generics, pagination, permissions, routers, serializers, viewsets
from rest_framework.decorators import action
from rest_framework.response import Response

from .access import guard_with
from .base import BROWSER, Case, outcome

ROLES = """
roles:
  librarian:
    permissions:
      app/books/sealed: deny read
      app/books/banned: deny
      app/books: all
      app/loans: all
"""


class Book(models.Model):
    rbac_target, rbac_scope = "app/books/{slug}", "{branch}"

    slug = models.SlugField(unique=True)
    branch = models.CharField(max_length=30)
    year = models.IntegerField(default=1990)
    sequel_of = models.ForeignKey("self", models.SET_NULL, null=True, blank=True, related_name="sequels")

    def __str__(self):
        return f"the {self.slug} book"

    def get_absolute_url(self):
        return f"/books/{self.slug}/"


class Atlas(Book):
    pass


class Classic(Book):
    class Meta:
        proxy = True


class Loan(models.Model):
    rbac_target, rbac_scope = "app/loans/{pk}", "{branch}"

    book = models.ForeignKey(Book, models.CASCADE)
    branch = models.CharField(max_length=30)


class LoanSerializer(serializers.ModelSerializer):
    class Meta:
        model, fields = Loan, ("id", "book")


class BookSerializer(serializers.HyperlinkedModelSerializer):
    loans = LoanSerializer(source="loan_set", many=True, read_only=True)

    class Meta:
        model, fields = Book, ("url", "slug", "branch", "year", "sequel_of", "loans")
        extra_kwargs = dict.fromkeys(("url", "sequel_of"), {"lookup_field": "slug"})  # noqa: RUF024


class BookFilter(FilterSet):
    also = django_filters.NumberFilter(method="or_of_year")

    class Meta:
        model, fields = Book, ("year", "sequel_of")

    def or_of_year(self, rows, name, year):
        return rows | Book.objects.filter(year=year)


class Pages(pagination.CursorPagination):
    page_size, ordering = 10, "slug"


class Books(RBACMixin, viewsets.ModelViewSet):
    queryset, serializer_class, lookup_field = Book.objects.order_by("slug"), BookSerializer, "slug"
    filter_backends = (DjangoFilterBackend, filters.SearchFilter, filters.OrderingFilter)
    filterset_class, search_fields, ordering, pagination_class = BookFilter, ("slug",), ("slug",), Pages

    @method_decorator(etag(lambda request, **_: "v1"))
    def list(self, request, **kwargs):
        return super().list(request)

    @method_decorator(etag(lambda request, slug, **_: "v1" if Book.objects.filter(slug=slug).exists() else None))
    def retrieve(self, request, **kwargs):
        return super().retrieve(request)

    @action(detail=True)
    def sequels(self, request, slug):
        return Response({"results": self.get_serializer(self.get_object().sequels.order_by("slug"), many=True).data})

    @action(detail=True)
    def paged(self, request, slug):
        page = self.paginate_queryset(self.get_object().sequels.all())
        return self.get_paginated_response(self.get_serializer(page, many=True).data)

    @action(detail=True)
    def cover(self, request, slug):
        if "load" in request.query_params:
            self.get_object()
        return Response("from the app's cache")

    @action(detail=False)
    def years(self, request):
        rows = self.filter_queryset(self.get_queryset()).order_by().values("year").annotate(n=models.Count("pk"))
        return Response(list(rows))

    @action(detail=False, methods=["patch"])
    def redate(self, request):
        rows = self.get_queryset().filter(slug__in=request.data["slugs"])
        rows.update(year=2000)
        return Response(self.get_serializer(rows, many=True).data)


class Nobody(permissions.BasePermission):
    def has_object_permission(self, request, view, obj):
        return False


@method_decorator(etag(lambda request, **_: "v1"), name="dispatch")
class BranchBook(RBACMixin, generics.RetrieveUpdateAPIView):
    serializer_class, lookup_field = BookSerializer, "slug"

    def get_queryset(self):
        return Book.objects.filter(branch=self.kwargs["branch_pk"])


class Decade(admin.SimpleListFilter):
    title = parameter_name = "decade"

    def lookups(self, request, model_admin):
        return [("1990", "Nineties")]

    def queryset(self, request, rows):
        return Book.objects.filter(year__range=(1990, 1999)) if self.value() else rows


class Loans(RBACModelAdmin, admin.TabularInline):
    model = Loan


class BookAdmin(RBACModelAdmin, admin.ModelAdmin):
    search_fields = ordering = ("slug",)
    list_filter, inlines, autocomplete_fields = (Decade, "branch", "sequel_of"), (Loans,), ("sequel_of",)

    def get_search_results(self, request, rows, term):
        rows, has_duplicates = super().get_search_results(request, rows, term)
        if term.isdigit():
            rows |= self.model.objects.filter(year=term)
        return rows, has_duplicates


site, router = admin.AdminSite(), routers.SimpleRouter()
site.register([Book, Atlas, Classic], BookAdmin)
router.register("books", Books)
URLS = (
    path("", include(router.urls)),
    path("branches/<branch_pk>/<slug>", BranchBook.as_view()),
    path("strict/<branch_pk>/<slug>", BranchBook.as_view(permission_classes=[Nobody])),
    path("admin/", site.urls),
)


def listed(response):
    return [each["slug"] for each in response.json()["results"]]


def named(page):
    return [each.slug for each in Book.objects.order_by("slug") if str(each) in page.content.decode()]


class Library(Case):
    """Cy works in the north branch, where she may read `first` and `second`. `far` is in the south."""

    def setUp(self):
        self.first = Book.objects.create(slug="first", branch="north")
        for slug in ("second", "sealed", "banned", "far"):
            Atlas.objects.create(slug=slug, branch="south" if slug == "far" else "north", sequel_of=self.first)
        self.events, apps = [], [*settings.INSTALLED_APPS, "django_filters"]
        guard, cy = guard_with(ROLES, audit=self.events.append), self.user("cy", "librarian@north")
        self.client = self.serve(*URLS, user=cy, RBAC_GUARD=guard, INSTALLED_APPS=apps)


class Rest(Library):
    def test_searching_filtering_and_counting_see_only_readable_rows(self):
        self.assertEqual(listed(self.client.get("/books/?search=s&year=1990&ordering=-slug")), ["second", "first"])
        self.assertEqual(self.client.get("/books/years/").json(), [{"year": 1990, "n": 2}])

    def test_pages_and_options_name_only_readable_rows(self):
        for url in ("/books/", "/books/second/", "/books/first/sequels/"):
            self.assertEqual(named(self.client.get(url, **BROWSER)), ["first", "second"], url)
        self.assertEqual(list(self.client.options("/books/first/").json()["actions"]), ["PUT"])
        self.assertNotIn("actions", self.client.options("/books/far/").json())

    def test_a_filter_cannot_bring_hidden_rows_back(self):
        self.assertEqual(listed(self.client.get("/books/?also=1990")), ["first", "second"])

    def test_an_action_shows_only_the_readable_relatives_of_its_row(self):
        self.assertEqual(listed(self.client.get("/books/first/sequels/")), ["second"])
        self.assertEqual(listed(self.client.get("/books/first/paged/")), ["second"])

    def test_a_bulk_update_does_not_show_a_row_that_may_not_be_read(self):
        answers = [self.client.patch("/books/redate/", {"slugs": [slug]}, "json") for slug in ("first", "sealed")]
        self.assertEqual([each.status_code for each in answers], [200, 204])
        self.assertEqual(Book.objects.filter(year=2000).count(), 2)

    def test_an_etag_gives_304_only_for_what_may_be_read(self):
        urls = ("/books/", "/books/first/", "/books/banned/", "/books/far/", "/books/none/")
        answers = [outcome(self.client.get(url, HTTP_IF_NONE_MATCH='"v1"')) for url in urls]
        self.assertEqual(answers, [304, 304, (403, "denied_by_rule"), 404, 404])

    def test_an_etag_on_dispatch_is_checked_too(self):
        urls = ("/branches/north/first", "/branches/north/banned", "/branches/south/far", "/strict/north/first")
        answers = [outcome(self.client.get(url, HTTP_IF_NONE_MATCH='"v1"')) for url in urls]
        self.assertEqual(answers, [304, (403, "denied_by_rule"), 404, 403])

    def test_the_apps_own_cache_may_answer_once_the_row_is_loaded(self):
        urls = ("/books/first/cover/?load", "/books/banned/cover/?load", "/books/first/cover/")
        answers = [outcome(self.client.get(url)) for url in urls]
        self.assertEqual(answers, [200, (403, "denied_by_rule"), (500, "not_checked")])

    def test_a_row_in_another_scope_looks_like_none_whatever_the_url_names(self):
        for url in ("/books/{}/", "/branches/south/{}", "/strict/south/{}"):
            for send in (self.client.get, self.client.patch):
                there, absent = (send(url.format(slug)) for slug in ("far", "none"))
                self.assertEqual((there.status_code, there.content), (404, absent.content), url)
        self.assertEqual([each.target for each in self.events if each.kind == "refuse"], ["app/books/far"] * 6)
        there, absent = (self.client.get(f"/books/{slug}/", **BROWSER) for slug in ("far", "none"))
        self.assertEqual((there.status_code, named(there)), (404, named(absent)))


class Admin(Library):
    def page(self, model, query=""):
        return self.client.get(f"/admin/{Book._meta.app_label}/{model}/{query}")

    def test_proxies_children_and_inlines_name_only_readable_rows(self):
        self.assertEqual(named(self.page("classic")), ["first", "second"])
        self.assertEqual(named(self.page("atlas")), ["first", "second"])
        self.assertEqual(
            named(self.page("atlas", f"{Atlas.objects.get(slug='second').pk}/change/")), ["first", "second"]
        )

    def test_a_search_or_a_filter_cannot_bring_hidden_rows_back(self):
        self.assertEqual(named(self.page("book", "?q=1990")), ["first", "second"])
        self.assertEqual(named(self.page("book", "?decade=1990")), ["first", "second"])
        field = {"app_label": Book._meta.app_label, "model_name": "book", "field_name": "sequel_of"}
        self.assertEqual(named(self.client.get("/admin/autocomplete/", {"term": "1990", **field})), ["first", "second"])

    def test_view_on_site_leads_only_to_a_readable_row(self):
        kind, keys = ContentType.objects.get_for_model(Book).pk, dict(Book.objects.values_list("slug", "pk"))
        answers = [self.client.get(f"/admin/r/{kind}/{key}/") for key in (keys["first"], keys["far"], 99, "x")]
        self.assertEqual([each.status_code for each in answers], [302, 404, 404, 404])
