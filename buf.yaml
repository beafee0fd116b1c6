version: v2
modules:
  - path: .
    includes: [schemas, processors]
breaking:
  use: [FILE]
