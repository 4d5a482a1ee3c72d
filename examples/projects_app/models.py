"""Projects and their documents, as SQLAlchemy models. Each guarded one says where its rows are in roles.yaml."""

import secrets
from datetime import UTC, datetime, timedelta

from flask_sqlalchemy import SQLAlchemy
from sqlalchemy import ForeignKey, UniqueConstraint
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column, relationship


class Base(DeclarativeBase):
    id: Mapped[int] = mapped_column(primary_key=True)


db = SQLAlchemy(model_class=Base)


class Project(db.Model):
    rbac_target = "work/projects/{id}"

    name: Mapped[str]
    members: Mapped[list["Membership"]] = relationship(back_populates="project")


class Membership(db.Model):
    rbac_target = "work/memberships/{id}"
    __table_args__ = (UniqueConstraint("user_id", "project_id"),)  # its index serves both checks and lists

    project_id: Mapped[int] = mapped_column(ForeignKey("project.id"))
    user_id: Mapped[str]
    role: Mapped[str]  # owner, manager or member
    project: Mapped[Project] = relationship(back_populates="members")


class Team(db.Model):
    name: Mapped[str] = mapped_column(unique=True)


class Share(db.Model):
    """With one person, or with one group."""

    document_id: Mapped[int] = mapped_column(ForeignKey("document.id"), index=True)
    user_id: Mapped[str | None] = mapped_column(index=True)
    group_id: Mapped[int | None] = mapped_column(ForeignKey("team.id"), index=True)
    group: Mapped[Team | None] = relationship()


class Link(db.Model):
    document_id: Mapped[int] = mapped_column(ForeignKey("document.id"), index=True)
    token: Mapped[str] = mapped_column(unique=True, default=secrets.token_urlsafe)
    expires_at: Mapped[datetime] = mapped_column(default=lambda: datetime.now(UTC) + timedelta(days=7))


class Document(db.Model):
    rbac_target = "work/documents/{id}"

    project_id: Mapped[int] = mapped_column(ForeignKey("project.id"), index=True)
    author_id: Mapped[str]
    title: Mapped[str]
    project: Mapped[Project] = relationship()
    shares: Mapped[list[Share]] = relationship(cascade="all, delete-orphan")
    links: Mapped[list[Link]] = relationship(cascade="all, delete-orphan")


def add_samples() -> None:
    """One project, and a document with two links whose tokens the tour knows."""
    members = [Membership(user_id=role, role=role) for role in ("owner", "manager", "member")]
    links = [Link(token="sample"), Link(token="lapsed", expires_at=datetime.now(UTC) - timedelta(days=1))]
    project = Project(name="Harbour", members=members)
    db.session.add_all([Team(name="legal"), Document(project=project, author_id="owner", title="Plan", links=links)])
    db.session.commit()
