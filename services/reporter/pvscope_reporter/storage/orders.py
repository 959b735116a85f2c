"""Each inspection's order data in the database."""

import sqlalchemy as sa

from pvscope.access.rights import current_caller
from pvscope.contracts.names import MAX_LABEL, checked_text
from pvscope.errors import InputError
from pvscope.v1.exports_pb2 import Order
from pvscope.v1.reporter_pb2 import Scope
from pvscope_reporter.app.orders.fields import checked_order
from pvscope_reporter.storage.database import upsert
from pvscope_reporter.storage.inspections import InspectionKey, in_scope
from pvscope_reporter.storage.tables import orders


def one_inspection(scope: Scope) -> InspectionKey:
    names = (checked_text(name, getattr(scope, name).strip(), MAX_LABEL) for name in InspectionKey._fields)
    where = InspectionKey(*names)
    if not all(where):
        raise InputError("Order data is of one inspection. Name both its site and the inspection.")
    current_caller().check_site(where.site)
    return where


def save_order(connection: sa.Connection, where: InspectionKey, order: Order) -> Order:
    order = checked_order(order)
    message = {"message": order.SerializeToString()}
    insert = upsert(connection, orders).values(where._asdict() | message)
    connection.execute(insert.on_conflict_do_update(index_elements=list(where._fields), set_=message))
    return order


def orders_in(connection: sa.Connection, scope: Scope) -> dict[InspectionKey, Order]:
    query = orders.select().where(*in_scope(orders, scope))
    return {
        InspectionKey(row.site, row.inspection): Order.FromString(row.message)
        for row in connection.execute(query)
    }
