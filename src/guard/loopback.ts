/** For an address or the host name of a parsed URL. */
export function isLoopbackHost(host: string | undefined): boolean {
  return /^(localhost|(::ffff:)?127(\.\d{1,3}){3}|::1|\[::1\])$/.test(host ?? '');
}
