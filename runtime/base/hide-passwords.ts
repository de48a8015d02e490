const HIDDEN = "$1***";
const PLACES = [
  // To the last @, since a password that was not percent-encoded may hold any character.
  /(:\/\/[^:]*?:).*(?=@)/gs,
  // The same in a mistyped address, such as postgres//app:secret@host.
  /((?:\/\/|\bpostgres(?:ql)?[:;]?[/\\])[^:/]*:).*(?=@)/gis,
  // With no scheme, a port or a database tells an address from an id such as user:ann@example.com.
  /^(?!postgres(?:ql)?:\/\w+:)(\W?[\w.-]+:)(?!\/\/).*(?=@[\w.-]+(?::\d|\/)|@localhost\b)/gs,
  /((?:password|passwd|pwd)\s*=\s*).*/gis,
];

/** Text that may be a database's address, even a mistyped one, with its password as three stars. */
export function hidePasswords(text: string): string {
  return PLACES.reduce((rest, place) => rest.replace(place, HIDDEN), text);
}
