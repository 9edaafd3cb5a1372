"""Keeps a home's feeds fresh: it reads files that have changed, and listens on topics."""

import asyncio
import logging
import secrets

from ems_core.errors import InputError
from ems_core.wire.link import Broker, Link, Packet
from ems_daemon.control.household import Household

log = logging.getLogger(__name__)

_LOOK_EVERY_S = 2.0


async def read_changed_files(household: Household) -> None:
    for feed in [feed for feed in household.feeds if feed.changed]:
        try:
            await asyncio.to_thread(feed.read)
        except (InputError, OSError) as error:
            feed.trouble = " ".join(str(error).splitlines())
            log.warning("%s", feed.trouble)
        else:
            household.revision += 1


async def watch_files(household: Household) -> None:
    while True:
        await asyncio.sleep(_LOOK_EVERY_S)
        await read_changed_files(household)


def link_for_topics(household: Household, broker: Broker | None, source: str) -> Link | None:
    feeds = [feed for feed in household.feeds if feed.source.topic]
    if not feeds:
        return None
    if broker is None:
        raise InputError(f'{source}: a topic needs a broker. Add [broker] with url = "mqtt://…".')

    def hear(packet: Packet) -> None:
        for feed in feeds:
            if feed.source.topic == packet.topic:
                household.revision += feed.hear(packet.payload, household.now)

    topics = sorted({str(feed.source.topic) for feed in feeds})
    return Link(broker, f"clockwatt-{secrets.token_hex(6)}", topics, hear)
