# Read on top of default.yaml with NODE_ENV=development, --demo or "grantry dev enable".

# log:
#   level: debug
