import { messageOf } from '#messaging/internal';
import { rootCauseOf } from './errors.ts';

/** Why connecting to the URL in `setting` failed, and what to do. It never quotes the password. */
export function adviceOn(error: unknown, url: string, setting: string): string {
  const cause = rootCauseOf(error);
  const { code = '', syscall } = cause as NodeJS.ErrnoException;
  const said = messageOf(cause) || code;
  const host = URL.parse(url)?.host;
  const server = host ? `Postgres at ${host}` : 'Postgres';
  const tls = `sslmode=verify-full to ${setting}, and sslrootcert=<file> if its CA is a private one`;

  if (syscall === 'open' || code === 'EISDIR') {
    return `A file for TLS cannot be read (${said}). Correct sslrootcert, sslcert or sslkey in ${setting}.`;
  }
  if (code === 'ERR_TLS_CERT_ALTNAME_INVALID') {
    return `${server} has a certificate for another name (${said}). Use that name in ${setting}, or check only the CA with uselibpqcompat=true&sslmode=verify-ca and sslrootcert.`;
  }
  if (/valid client certificate|certificate (required|authentication failed)/i.test(said)) {
    return `${server} demands a client certificate (${said}). Add sslmode=verify-full, sslcert=<file> and sslkey=<file> to ${setting}.`;
  }
  if (/^CERT_(HAS_EXPIRED|NOT_YET_VALID)$/.test(code)) {
    return `${server} has a certificate that is out of date (${said}), which its sslmode checks. Renew it.`;
  }
  if (/CERT|^UNABLE_TO_/.test(code)) {
    return `${server} has a certificate that is not trusted (${said}). Here sslmode=require checks it as verify-full does. Add sslrootcert=<file of its CA> to ${setting}.`;
  }
  if (/does not support SSL/.test(said)) {
    return `${server} offers no TLS, which the sslmode in ${setting} demands. Turn TLS on there, or use sslmode=disable.`;
  }
  if (/no encryption|SSL off|(SSL|TLS).* required|insecure/i.test(said)) {
    return `${server} takes no connection without TLS from here (${said}). Add ${tls}.`;
  }
  if (/pg_hba\.conf/.test(said)) {
    return `${server} has no rule that admits this connection (${said}). Add one there, or correct the user or the sslmode in ${setting}.`;
  }
  if (/statement pooling/.test(said)) {
    return `${server} is a pooler in statement mode, which allows no transactions. Set its pool_mode to transaction or session.`;
  }
  if (code === '28P01' || /password|SASL authentication/i.test(said)) {
    return `${server} refused the user or the password. Correct them in ${setting}.`;
  }
  if (code === '3D000') return `${server} has no such database. Create it, or correct ${setting}.`;
  // Only a server's own errors have a severity.
  if ((cause as { severity?: string }).severity) {
    return `${server} refused the connection: ${said}. Mend that there, or correct ${setting}.`;
  }
  return `${server} cannot be reached (${said}). Start it, or correct ${setting}.`;
}
