"""Runs aiosmtpd on four ports, and notes each letter as Python's own parser reads it."""
import asyncio
import email
import email.policy
import json
import pathlib
import ssl
import sys

from aiosmtpd.smtp import SMTP, AuthResult

folder, certificate, key, user, password = sys.argv[1:]
folder = pathlib.Path(folder)
tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
tls.load_cert_chain(certificate, key)


def check(server, session, envelope, mechanism, given):
    right = (given.login.decode(), given.password.decode()) == (user, password)
    return AuthResult(success=right, handled=False, auth_data=mechanism)


class Handler:
    async def handle_RCPT(self, server, session, envelope, address, options):
        if address.startswith("nobody@"):
            return "550 no such mailbox"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        if (folder / "busy").exists():
            return "451 try again later"
        letter = email.message_from_bytes(envelope.content, policy=email.policy.strict)
        noted = {
            "From": envelope.mail_from,
            "To": envelope.rcpt_tos,
            "Encrypted": server.transport.get_extra_info("ssl_object") is not None,
            "Mechanism": session.auth_data,
            "Headers": letter.keys(),
            "Subject": letter["Subject"],
            "Body": letter.get_content(),
        }
        with open(folder / "inbox", "a") as inbox:
            print(json.dumps(noted), file=inbox)
        return "250 OK"


async def listen(name, wrap=None, **options):
    server = await asyncio.get_running_loop().create_server(
        lambda: SMTP(Handler(), hostname="mail.test", authenticator=check, **options), "127.0.0.1", 0, ssl=wrap
    )
    (folder / name).write_text(str(server.sockets[0].getsockname()[1]))


async def main():
    await listen("starttls", tls_context=tls, require_starttls=True, auth_required=True)
    await listen("login", tls_context=tls, require_starttls=True, auth_required=True, auth_exclude_mechanism=["PLAIN"])
    await listen("tls", wrap=tls, auth_require_tls=False)
    await listen("plain", auth_require_tls=False)
    await asyncio.Event().wait()


asyncio.run(main())
