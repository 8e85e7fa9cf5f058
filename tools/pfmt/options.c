/* getopt_long takes any unique abbreviation, so each new option could break someone's script. */
#include "options.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/stat.h>

#define HELP_WIDTH 20

static const struct {
    const char *name;
    const char *value; /* NULL for a flag */
    const char *help;
    char letter;
    bool repeats;
} table[OPTION_COUNT] = {
    [OPTION_OUTPUT] = {"output", "PATH", "where to write", 'o'},
    [OPTION_FORCE] = {"force", NULL, "replace whatever is there"},
    [OPTION_ALLOW] = {"allow", "RULE", "sign in spite of this rule's findings; can be repeated",
                      .repeats = true},
    [OPTION_EXCLUDE] = {"exclude", "PATTERN", "leave out matching files; can be repeated",
                        .repeats = true},
    [OPTION_FROM] = {"from", "COPY", "a copy or a reference, maybe damaged; can be repeated",
                     .repeats = true},
    [OPTION_ORIGINAL] = {"original", "SOURCE", "what was hardened, or a .pdm that you made of it"},
    [OPTION_WEIGHTS] = {"weights", "FILE", "the one file of a folder or an archive to take"},
    [OPTION_VARIANT] = {"variant", "NAME", "take weights such as model.NAME.safetensors"},
    [OPTION_STATE_DICT] = {"state-dict", "NAME", "the member of a PyTorch checkpoint to take"},
    [OPTION_WEIGHTS_ONLY] = {"weights-only", NULL, "compare the tensors, and no other content"},
    [OPTION_ARCH] = {"arch", "NAME", "the architecture, where no config or graph tells it"},
    [OPTION_HEADS] = {"heads", "N", "its number of attention heads"},
    [OPTION_NO_KCR] = {"no-kcr", NULL, "do not shuffle the channels"},
    [OPTION_MOVE_HIDDEN] = {"move-hidden", NULL,
                            "shuffle hidden states and heads too, which changes embeddings"},
    [OPTION_SCALE] = {"scale", NULL, "scale channels too; the copy cannot be quantized again"},
    [OPTION_BITS] = {"bits", "N", "6, 8 (default) or 16 bits a weight, or keep"},
    [OPTION_PER_TENSOR] = {"per-tensor", NULL, "one range for a tensor, not one for each channel"},
    [OPTION_DEPLOYMENT] = {"deployment", "ID",
                           "a customer or site, which gets its own order of channels"},
    [OPTION_DEPLOYMENTS] = {"deployments", "FILE", "the deployments' ids: lines, a table or JSON"},
    [OPTION_SIZE] = {"size", "N|H,W", "the size of the model's input images"},
    [OPTION_RESIZE] = {"resize", "N", "first resize the shorter side to N, and cut out the centre"},
    [OPTION_INTERPOLATION] = {"interpolation", "I", "nearest, bilinear (default) or bicubic"},
    [OPTION_MEAN] = {"mean", "R,G,B", "subtract this from pixels, which go from 0 to 1"},
    [OPTION_STD] = {"std", "R,G,B", "and divide them by this; one number serves for all three"},
    [OPTION_LABELS] = {"labels", "FILE", "the names of the classes, one on each line"},
    [OPTION_NAME] = {"name", "NAME", "the signed name (default: from the source's)"},
    [OPTION_RELEASE] = {"release", "N", "a whole number that rises with each release"},
    [OPTION_LABEL] = {"label", "KEY=VALUE", "a note to sign with it; can be repeated",
                      .repeats = true},
    [OPTION_TYPE] = {"type", "TYPE", "a name or a URI (default: approval)"},
    [OPTION_PREDICATE] = {"predicate", "FILE", "a JSON object to sign with it, such as scores"},
    [OPTION_EXPIRES] = {"expires", "DURATION", "it stops counting after this, such as 12h or 7d"},
    [OPTION_ROOT] = {"root", "FILE", "the export of the key that publishes the policy"},
    [OPTION_NEXT_ROOT] = {"next-root", "FILE", "followers take this root in place of theirs"},
    [OPTION_MAX_AGE] = {"max-age", "DURATION", "fetch the policy again after this (default: 5m)"},
    [OPTION_NO_COMPRESS] = {"no-compress", NULL,
                            "write a larger file, which older readers open too"},
    [OPTION_RATE] = {"rate", "R", "data's share beside parity: 0.75, 0.875, 0.9, 0.97 or 1"},
    [OPTION_BLOCK] = {"block", "N", "data bytes in a codeword: 64, 128 (default) or 256"},
    [OPTION_SYNC] = {"sync", NULL, "bring a folder that was unpacked to this version"},
    [OPTION_CANONICAL] = {"canonical", NULL,
                          "restore the channels' order, with the key that hardened it"},
    [OPTION_FOREGROUND] = {"foreground", NULL, "stay until the folder is unmounted"},
    [OPTION_FLIPS] = {"flips", "RATE", "flip each bit with this chance"},
    [OPTION_AIMED] = {"aimed", "N", "flip this many bits of one codeword"},
    [OPTION_HOLE] = {"hole", "RANGE", "set these bytes to zero", .repeats = true},
    [OPTION_JUNK] = {"junk", "RANGE", "overwrite them with random bytes", .repeats = true},
    [OPTION_STALE] = {"stale", "RANGE", "overwrite them with those of --old", .repeats = true},
    [OPTION_REMOVE] = {"remove", "RANGE", "leave them out", .repeats = true},
    [OPTION_REPEAT] = {"repeat", "RANGE", "write them twice", .repeats = true},
    [OPTION_INSERT] = {"insert", "RANGE", "insert this many random bytes", .repeats = true},
    [OPTION_AT] = {"at", "SIZE", "where the first RANGE without an @ starts"},
    [OPTION_CUT] = {"cut", "SIZE", "cut this many bytes off the end"},
    [OPTION_OLD] = {"old", "FILE", "another version of the file, for --stale"},
    [OPTION_ARI] = {"ari", "MODE", "off, full or screened (default: screened if calibrated)"},
    [OPTION_LOGITS] = {"logits", "OUT.npy", "write the logits, as float32 inputs x classes"},
    [OPTION_TOP] = {"top", "N", "show this many classes (default: 5)"},
    [OPTION_QUANTILE] = {"quantile", "Q",
                         "set tau so that this share of the inputs goes to a vote"},
    [OPTION_SIGMA] = {"sigma", "S", "the deviation of the noise on weights (default: 1e-4)"},
    [OPTION_PASSES] = {"passes", "N", "noisy passes to average (default: 5)"},
    [OPTION_VOTES] = {"votes", "N", "the most noisy passes of a vote (default: 25)"},
    [OPTION_TAU] = {"tau", "T", "vote below this margin (default: from calibration)"},
    [OPTION_GAP] = {"gap", "G", "skip noise if logits are this far apart (default: calibrated)"},
    [OPTION_MAX_ESCALATIONS] = {"max-escalations", "N",
                                "after this many votes, answer with the average"},
    [OPTION_GUARD] = {"guard", NULL, "check and repair the weights in memory at each answer"},
    [OPTION_MEMORY_FLIPS] = {"memory-flips", "RATE",
                             "as a drill, flip each loaded bit with this chance"},
    [OPTION_MIN_ACCURACY] = {"min-accuracy", "A", "exit with 1 below this share, such as 0.9"},
    [OPTION_SKIP] = {"skip", "N", "leave out the first N images"},
    [OPTION_LIMIT] = {"limit", "N", "use at most N images"},
    [OPTION_SEED] = {"seed", "N", "the same seed gives the same result"},
    [OPTION_SHA256] = {"sha256", "DIGEST", "the SHA-256 that the file should have"},
    [OPTION_RULES] = {"rules", NULL, "list the rules"},
    [OPTION_SUGGEST_POLICY] = {"suggest-policy", NULL,
                               "print the imports that you would have to review and allow"},
    [OPTION_BUNDLE] = {"bundle", "FILE",
                       "a Sigstore bundle or model.sig; default: the one beside it"},
    [OPTION_IDENTITY] = {"identity", "ID", "require a keyless signature by this address or URI"},
    [OPTION_ISSUER] = {"issuer", "URL", "the OpenID provider of that identity"},
    [OPTION_CERTIFICATE_CHAIN] = {"certificate-chain", "PEM",
                                  "require a signature under these root certificates"},
    [OPTION_PUBLIC_KEY] = {"public-key", "PEM", "require a signature by this key"},
    [OPTION_TRUSTED_ROOT] = {"trusted-root", "FILE",
                             "Sigstore's keys; default: cosign's or sigstore's copy"},
    [OPTION_IGNORE_PATH] = {"ignore-path", "PATH", "what needs no signature; can be repeated",
                            .repeats = true},
    [OPTION_CYCLONEDX] = {"cyclonedx", NULL, "print a bill of materials in CycloneDX"},
    [OPTION_PRIVATE_KEY] = {"private-key", "PEM", "add a model.sig, signed with this ECDSA key"},
    [OPTION_REUSE] = {"reuse", "OLD.pdm", "take what has not changed from an older version"},
    [OPTION_LAYER_SIZE] = {"layer-size", "SIZE",
                           "the largest layer (default: 1G), or part in S3 (64M)"},
    [OPTION_CHUNK_SIZE] = {"chunk-size", "SIZE",
                           "send a layer in requests of this size (default: one)"},
    [OPTION_PLAIN_HTTP] = {"plain-http", NULL, "talk to the server without TLS"},
    [OPTION_CA_FILE] = {"ca-file", "PEM", "trust these certificate authorities too"},
    [OPTION_STAGED] = {"staged", NULL, "check the index"},
    [OPTION_ALL] = {"all", NULL, "also the models that did not change"},
    [OPTION_REPLACE] = {"replace", NULL, "HEAD takes the place of BASE, as in a forced push"},
    [OPTION_DIFF] = {"diff", NULL, "say what changed in the tensors of each changed model"},
    [OPTION_HARDEN] = {"harden", NULL, "before a commit, harden and stage what the policy lists"},
    [OPTION_SCRIPT] = {"script", "FILE", "the calling hook, beside which an earlier one is kept"},
    [OPTION_STORE] = {"store", "STORE", "plain, passphrase, tpm, or a token's pkcs11: URI"},
    [OPTION_PCRS] = {"pcrs", "N,N...", "the PCRs that a TPM seals the key to (default: 7)"},
    [OPTION_VERSION] = {"version", "N", "one version of the key"},
    [OPTION_BELOW] = {"below", "N", "every version below this one"},
    [OPTION_SIGNER] = {"signer", "ID", "a whole key: this one, or one that it replaces"},
    [OPTION_ARTIFACT] = {"artifact", "ID", "one file, by the id that `pfmt inspect` shows"},
    [OPTION_ACCEPT_REVOCATIONS] = {"accept-revocations", NULL,
                                   "also take what it revokes of other signers"},
    [OPTION_KEY] = {"key", "NAME", "the key to use"},
    [OPTION_NEW_KEY] = {"new-key", "NAME", "another key, to shuffle and sign the result"},
    [OPTION_PASSPHRASE_FILE] = {"passphrase-file", "FILE",
                                "its first line is the key's passphrase"},
    [OPTION_NEW_PASSPHRASE_FILE] = {"new-passphrase-file", "FILE",
                                    "its first line is the new passphrase"},
    [OPTION_POLICY] = {"policy", "FILE", "trust the signers in this file, and no others"},
    [OPTION_EXPECT_NAME] = {"expect-name", "NAME", "refuse a model with any other name"},
    [OPTION_EXPECT_DEPLOYMENT] = {"expect-deployment", "ID", "refuse any other deployment's copy"},
    [OPTION_SHARD] = {"shard", "I/N", "take one of N shares of the files; I counts from 0 or 1"},
    [OPTION_SARIF] = {"sarif", "FILE", "also write the report as SARIF; - is the standard output"},
    [OPTION_JUNIT] = {"junit", "FILE", "as JUnit XML"},
    [OPTION_HTML] = {"html", "FILE", "as one page, with pictures"},
    [OPTION_MARKDOWN] = {"markdown", "FILE", "as a summary in Markdown"},
    [OPTION_ANNOTATIONS] = {"annotations", "FILE", "as commands for GitHub Actions"},
    [OPTION_THREADS] = {"threads", "N", "threads to use (default: one a CPU, up to 16)"},
    [OPTION_JSON] = {"json", NULL, "print the result, or the error, as JSON"},
    [OPTION_QUIET] = {"quiet", NULL, "report only warnings and errors", 'q'},
    [OPTION_HELP] = {"help", NULL, "show this help", 'h'},
};

/* Finds the option that a word starts with, and the value that is joined to it. */
static option find(const char *word, const char **joined)
{
    const size_t length = strcspn(word, "=");
    for (option which = 0; which < OPTION_COUNT; which++) {
        const char *name = table[which].name;
        if (word[1] == '-' && length == 2 + strlen(name) && !strncmp(word + 2, name, length - 2)) {
            *joined = word[length] ? word + length + 1 : NULL;
            return which;
        }
        if (word[1] == table[which].letter) {
            *joined = word[2] ? word + 2 : NULL;
            return which;
        }
    }
    return OPTION_COUNT;
}

/* Leaves `words` at the last word that the option takes. */
static pfmt_status read_option(command_line *line, char ***words, pfmt_error *error)
{
    const char *value, *next = (*words)[1];
    const option which = find(**words, &value);
    if (which == OPTION_COUNT || (value && !table[which].value))
        return usage_error(error, "there is no option %s", **words);
    if (!table[which].value) {
        line->values[which] = table[which].name;
        return PFMT_OK;
    }
    /* In `-o --json` the path was forgotten. `--output=--json` names such a file. */
    if (!value && next && strncmp(next, "--", 2) != 0)
        value = *++*words;
    /* Without a command, this one asks for the program's version, and has no value. */
    if (!value && which == OPTION_VERSION)
        value = "";
    else if (!value || !*value)
        return usage_error(error, "--%s needs a value", table[which].name);
    option_values *repeated = table[which].repeats ? &line->lists[which] : NULL;
    if (repeated && repeated->count == PFMT_MAX_COPIES)
        return usage_error(error, "--%s is given more than %zu times", table[which].name,
                           repeated->count);
    if (repeated)
        repeated->items[repeated->count++] = value;
    else if (line->values[which])
        return usage_error(error, "--%s is given twice", table[which].name);
    line->values[which] = value;
    return PFMT_OK;
}

pfmt_status options_read(command_line *line, char **words, pfmt_error *error)
{
    *line = (command_line){.operands = words};
    pfmt_status status = PFMT_OK;
    pfmt_error later;
    for (bool only_operands = false; *words; words++) {
        if (only_operands || (*words)[0] != '-' || (*words)[1] == '\0')
            line->operands[line->operand_count++] = *words;
        else if (strcmp(*words, "--") == 0)
            only_operands = true;
        else if (read_option(line, &words, status == PFMT_OK ? error : &later) != PFMT_OK)
            status = PFMT_ERR_USAGE;
    }
    return status;
}

pfmt_status options_check(const command_line *line, option_set allowed, pfmt_error *error)
{
    for (option which = 0; which < OPTION_COUNT; which++)
        if (line->values[which] && !(allowed >> which & 1))
            return usage_error(error, "--%s does not apply to this command", table[which].name);
    return PFMT_OK;
}

void options_print_help(FILE *stream, option_set options)
{
    for (option which = 0; which < OPTION_COUNT; which++) {
        if (!(options >> which & 1))
            continue;
        const char letter[] = {'-', table[which].letter, ',', '\0'};
        char spelling[48];
        snprintf(spelling, sizeof spelling, "--%s %s", table[which].name,
                 table[which].value ? table[which].value : "");
        const bool is_long = strlen(spelling) >= HELP_WIDTH;
        fprintf(stream, "  %-4s%-*s%s%*s%s\n", letter[1] ? letter : "", HELP_WIDTH, spelling,
                is_long ? "\n" : "", is_long ? HELP_WIDTH + 6 : 0, "", table[which].help);
    }
}

pfmt_status option_integer(uint64_t *number, const command_line *line, option which, uint64_t least,
                           uint64_t most, pfmt_error *error)
{
    const char *text = line->values[which];
    if (!text)
        return PFMT_OK;
    char *end;
    errno = 0;
    *number = strtoull(text, &end, 10);
    if (!isdigit((unsigned char)*text) || *end || errno || *number < least || *number > most)
        return usage_error(error,
                           "--%s takes a whole number from %" PRIu64 " to %" PRIu64 ", not \"%s\"",
                           table[which].name, least, most, text);
    return PFMT_OK;
}

pfmt_status option_real(double *number, const command_line *line, option which, pfmt_error *error)
{
    const char *text = line->values[which];
    if (!text)
        return PFMT_OK;
    char *end;
    *number = strtod(text, &end);
    if (*end || !isfinite(*number) || *number <= 0)
        return usage_error(error, "--%s takes a number above 0, not \"%s\"", table[which].name,
                           text);
    return PFMT_OK;
}

pfmt_status option_reals(double *numbers, size_t *count, size_t most, const command_line *line,
                         option which, pfmt_error *error)
{
    char *end;
    *count = 0;
    for (const char *text = line->values[which]; text; text = *end ? end + 1 : NULL) {
        const double number = strtod(text, &end);
        if (*count == most || end == text || !isfinite(number) || (*end && *end != ','))
            return usage_error(error, "--%s takes %s, not \"%s\"", table[which].name,
                               most == 1 ? "a number" : table[which].value, line->values[which]);
        numbers[(*count)++] = number;
    }
    return PFMT_OK;
}

pfmt_status option_bits(uint32_t *bits, const command_line *line, option which, unsigned most,
                        pfmt_error *error)
{
    char *end;
    for (const char *text = line->values[which]; text; text = *end ? end + 1 : NULL) {
        const unsigned long number = strtoul(text, &end, 10);
        if (end == text || number > most || (*end && *end != ','))
            return usage_error(error, "--%s takes numbers from 0 to %u between commas, not \"%s\"",
                               table[which].name, most, line->values[which]);
        *bits |= 1U << number;
    }
    return PFMT_OK;
}

/* Reads the size that `text` has before an @ or its end. */
static bool parse_size(uint64_t *size, const char *text, uint64_t whole)
{
    const struct {
        const char *name;
        double size;
    } units[] = {{"", 1},       {"B", 1},        {"%", (double)whole / 100},
                 {"K", 0x1p10}, {"KiB", 0x1p10}, {"kB", 1e3},
                 {"M", 0x1p20}, {"MiB", 0x1p20}, {"MB", 1e6},
                 {"G", 0x1p30}, {"GiB", 0x1p30}, {"GB", 1e9}};
    char *end;
    const double amount = strtod(text, &end);
    const char *unit = end + (*end == ' ');
    const size_t length = strcspn(unit, "@");
    for (size_t index = 0; end != text && index < sizeof units / sizeof *units; index++) {
        const double bytes = amount * units[index].size;
        if (length == strlen(units[index].name) && !strncasecmp(unit, units[index].name, length) &&
            bytes >= 0 && bytes < 0x1p62) {
            *size = (uint64_t)bytes;
            return true;
        }
    }
    return false;
}

pfmt_status option_size(uint64_t *size, const command_line *line, option which, uint64_t whole,
                        pfmt_error *error)
{
    const char *text = line->values[which];
    if (!text || (!strchr(text, '@') && parse_size(size, text, whole)))
        return PFMT_OK;
    return usage_error(error, "--%s takes a size such as 4096, 10MiB or 8%%, not \"%s\"",
                       table[which].name, text);
}

pfmt_status option_range(uint64_t *size, uint64_t *offset, const char *text, option which,
                         uint64_t whole, pfmt_error *error)
{
    const char *at = strchr(text, '@');
    if (parse_size(size, text, whole) &&
        (!at || (!strchr(at + 1, '@') && parse_size(offset, at + 1, whole))))
        return PFMT_OK;
    return usage_error(error,
                       "--%s takes a size such as 4096, 10MiB or 8%%, or SIZE@OFFSET, not \"%s\"",
                       table[which].name, text);
}

pfmt_status option_lifetime(uint64_t *seconds, const command_line *line, pfmt_error *error)
{
    if (!line->values[OPTION_EXPIRES])
        return PFMT_OK;
    TRY(pfmt_parse_duration(seconds, line->values[OPTION_EXPIRES], error));
    return *seconds > 0 ? PFMT_OK : usage_error(error, "--expires takes at least 1s");
}

pfmt_status option_stamp(pfmt_stamp *stamp, const command_line *line, pfmt_error *error)
{
    const option_values *labels = &line->lists[OPTION_LABEL];
    *stamp = (pfmt_stamp){sizeof *stamp, .labels = labels->items, labels->count};
    TRY(option_integer(&stamp->release, line, OPTION_RELEASE, 0, PFMT_MAX_RELEASE, error));
    return option_lifetime(&stamp->lifetime, line, error);
}

const char *option_input_path(const char *path)
{
    return path && strcmp(path, "-") == 0 ? "/dev/stdin" : path;
}

bool option_would_replace(const char *path, const char *input)
{
    struct stat written, read;
    return input && stat(path, &written) == 0 && stat(input, &read) == 0 &&
           written.st_dev == read.st_dev && written.st_ino == read.st_ino;
}
