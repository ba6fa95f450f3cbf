"""Stands before a real Mosquitto, and has the habits of brokers that CI does not install."""

import asyncio
import contextlib

CONNECT, PUBLISH, SUBSCRIBE = 1, 3, 8


async def _packet(reader):
    head = bytearray(await reader.readexactly(2))
    while head[-1] & 128:
        head += await reader.readexactly(1)
    return head, bytearray(await reader.readexactly(sum((b & 127) << 7 * k for k, b in enumerate(head[1:]))))


@contextlib.asynccontextmanager
async def fussy_broker(port, *, max_keepalive=65535, dots="carried"):
    """Yields its URL. A dot is "carried", "a slash" as on RabbitMQ, or "fatal" as on NATS 2.9."""

    async def serve(reader, writer):
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", port)

        async def answer():
            with contextlib.suppress(OSError):
                while data := await far_reader.read(65536):
                    writer.write(data)
            writer.close()

        answering = asyncio.create_task(answer())
        with (
            contextlib.suppress(EOFError, OSError),
            contextlib.closing(writer),
            contextlib.closing(far_writer),
        ):
            while True:
                head, body = await _packet(reader)
                kind = head[0] >> 4
                if kind == CONNECT and int.from_bytes(body[8:10]) > max_keepalive:
                    writer.write(b"\x20\x02\x00\x02")
                    break
                at = 2 if kind == SUBSCRIBE else 0
                while kind in (PUBLISH, SUBSCRIBE) and at < len(body):
                    topic = slice(at + 2, at + 2 + int.from_bytes(body[at : at + 2]))
                    if dots == "fatal" and b"." in body[topic]:
                        raise EOFError
                    if dots == "a slash":
                        body[topic] = body[topic].replace(b".", b"/")
                    at = topic.stop + 1 if kind == SUBSCRIBE else len(body)
                far_writer.write(head + body)
        await answering

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        yield f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}"
