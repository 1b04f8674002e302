# Read on top of default.yaml with NODE_ENV=development or --demo.

# log:
#   level: debug
