// Nest is the application's dependency. This is all that perdure takes from it.
declare module "@nestjs/core" {
  export class ModulesContainer {}
}
