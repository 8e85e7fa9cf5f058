#!/bin/sh
# Checks every include against the table of folders in docs/architecture.md.
set -eu
cd "$(dirname "$0")/.."

# Prints the faults of the tree in the working folder. Every file counts, whatever its depth or
# ending, and so does every way to spell an include.
faults() {
    find libpfmt/src libpfmt/include tools/pfmt -type f | awk '
        function folder_of(path) { sub(/\/[^\/]*$/, "", path); return path }

        function resolve(folder, header,    path) {
            path = "/" folder "/" header
            while (sub(/\/\.?\//, "/", path) || sub(/\/[^\/.]+\/\.\.\//, "/", path))
                ;
            path = substr(path, 2)
            return path in files ? path : ""
        }

        function read_includes(file,    line, header) {
            while ((getline line <file) > 0) {
                if (!sub(/^[ \t]*#[ \t]*include[ \t]*["<]/, "", line))
                    continue
                sub(/[">].*/, "", line)
                header = resolve(folder_of(file), line)
                if (header == "")
                    header = resolve("libpfmt/src", line)
                if (header ~ /^libpfmt\/src\//)
                    includes[file, header]
            }
            close(file)
        }

        # A header that includes the fields of the reader shows them too.
        function shows_reader(file,    header) {
            if (folder_of(file) != CONTAINER)
                return 0
            for (header in files)
                if ((file, header) in includes && shows_reader(header))
                    return 1
            return file == CONTAINER "/reader_state.h"
        }

        BEGIN { CONTAINER = "libpfmt/src/core/container" }
        FILENAME == "-" { files[$0]; used[folder_of($0)]; next }
        /^\| `[a-z0-9_\/]+` \|/ { rank["libpfmt/src/" substr($2, 2, length($2) - 2)] = FNR }

        END {
            for (folder in rank)
                if (!(folder in used))
                    print folder " is in the table, but has no files"
            for (file in files) {
                if (file ~ /^libpfmt\/src\// && !(folder_of(file) in rank))
                    print file " is in no layer"
                read_includes(file)
            }
            for (pair in includes) {
                split(pair, names, SUBSEP)
                from = folder_of(names[1])
                to = folder_of(names[2])
                if (from !~ /^libpfmt\/src/)
                    print names[1] " includes the internal " names[2]
                else if (from in rank && to in rank && rank[to] > rank[from])
                    print names[1] " includes the later " names[2]
                else if (from != CONTAINER && shows_reader(names[2]))
                    print names[1] " sees the fields of the reader in " names[2]
            }
        }' - docs/architecture.md | LC_ALL=C sort
}

found=$(faults)
if [ -n "$found" ]; then
    echo "$found" >&2
    exit 1
fi

# The check must find each kind of fault in a copy.
copy=$(mktemp -d)
trap 'rm -rf "$copy"' EXIT
cp -R --parents libpfmt tools/pfmt docs/architecture.md "$copy"
cd "$copy/libpfmt/src"
mkdir keys/deep
: >keys/deep/down.c
echo '#include "keys/key.h"' >core/container/a.c
echo '# include "../ldpc/code.h"' >core/base/b.h
echo '#include <core/container/reader_state.h>' >keys/c.c
echo '#include "reader_state.h"' >core/container/d.h
echo '#include "core/container/d.h"' >keys/d.c
cd "$copy"
echo '#include "../../libpfmt/src/core/container/reader_state.h"' >tools/pfmt/e.c
echo "| \`gone\` | A folder |" >>docs/architecture.md
faults >found
diff - found <<'END'
libpfmt/src/core/base/b.h includes the later libpfmt/src/core/ldpc/code.h
libpfmt/src/core/container/a.c includes the later libpfmt/src/keys/key.h
libpfmt/src/gone is in the table, but has no files
libpfmt/src/keys/c.c sees the fields of the reader in libpfmt/src/core/container/reader_state.h
libpfmt/src/keys/d.c sees the fields of the reader in libpfmt/src/core/container/d.h
libpfmt/src/keys/deep/down.c is in no layer
tools/pfmt/e.c includes the internal libpfmt/src/core/container/reader_state.h
END
echo "LAYERS: every include is allowed"
