"""Each inspection's order data in the database."""

import sqlalchemy as sa

from pvscope.v1.exports_pb2 import Order
from pvscope.v1.reporter_pb2 import Scope
from pvscope_reporter.storage.database import upsert
from pvscope_reporter.storage.inspections import InspectionKey, in_scope
from pvscope_reporter.storage.tables import orders


def save_order(connection: sa.Connection, key: InspectionKey, order: Order) -> None:
    message = {"message": order.SerializeToString()}
    insert = upsert(connection, orders).values(key._asdict() | message)
    connection.execute(insert.on_conflict_do_update(index_elements=list(key._fields), set_=message))


def orders_in(connection: sa.Connection, scope: Scope) -> dict[InspectionKey, Order]:
    rows = connection.execute(orders.select().where(*in_scope(orders, scope)))
    return {InspectionKey(row.site, row.inspection): Order.FromString(row.message) for row in rows}
