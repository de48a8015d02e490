/** How the instances of one class are stored. */
export interface Registration {
  name: string;
  prototype: object;
  /** Without it an instance is stored by its fields. */
  custom: { encode(instance: object): unknown; decode(data: unknown): unknown } | undefined;
  /** Gives those fields, where they are not all to be stored. */
  fields?: ((instance: object) => object) | undefined;
}
