"""The load balancers and their nodes, as SQLAlchemy models."""

from typing import Any

from flask_sqlalchemy import SQLAlchemy
from sqlalchemy import JSON, ForeignKey
from sqlalchemy.orm import Mapped, mapped_column, relationship

db = SQLAlchemy()


class Node(db.Model):
    id: Mapped[int] = mapped_column(primary_key=True)
    balancer_id: Mapped[int] = mapped_column(ForeignKey("balancer.id"), index=True)
    settings: Mapped[dict[str, Any]] = mapped_column(JSON)

    def record(self) -> dict[str, Any]:
        return {"id": self.id, **self.settings}


class Balancer(db.Model):
    rbac_target = "lbaas/loadbalancers/{id}"
    rbac_tenant = "{account}"
    rbac_scope = "{folder}"
    __table_args__ = ({"sqlite_autoincrement": True},)  # a rule may name an id, so none is used twice

    id: Mapped[int] = mapped_column(primary_key=True)
    account: Mapped[str] = mapped_column(index=True)
    owner: Mapped[str] = mapped_column(index=True)
    folder: Mapped[str]
    settings: Mapped[dict[str, Any]] = mapped_column(JSON)
    monitor: Mapped[dict[str, Any]] = mapped_column(JSON, default=dict)
    nodes: Mapped[list[Node]] = relationship(cascade="all, delete-orphan")

    def record(self) -> dict[str, Any]:
        return {"id": self.id, **self.settings, "owner": self.owner}
