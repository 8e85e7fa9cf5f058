/*
 * In a pickle or a protobuf, the bytes around a string are lengths and opcodes, which can look like
 * letters. So a token is known by its prefix and its least length, and not by what ends it.
 */
#include "review/audit/secret_patterns.h"

#include <pthread.h>
#include <strings.h>

#define DIGITS "0123456789"
#define UPPER "ABCDEFGHIJKLMNOPQRSTUVWXYZ"
#define LETTERS UPPER "abcdefghijklmnopqrstuvwxyz"
#define ALNUM LETTERS DIGITS
#define BASE64 ALNUM "+/"
#define BASE64_URL ALNUM "-_"
#define HEX DIGITS "abcdef"
#define QUOTES "\"'\\"
#define VALUE_LETTERS BASE64 "-_=.~!@#%^&*?|:"

#define MAX_VALUE_SIZE 256
#define MIN_RANDOM_SIZE 20
#define MIN_RANDOM_RUN 12
#define MIN_KEY_LINE 32

/* A pattern's anchor was found at `start`, and `at` is the next byte to match. */
typedef struct {
    pfmt_bytes bytes;
    size_t start;
    size_t at;
    bool holds_credentials;
} matcher;

typedef struct pattern pattern;

/* Returns the secret that follows the anchor, or an empty extent. */
typedef pfmt_extent match_function(matcher *self, const pattern *row);

struct pattern {
    const char *anchor; /* at least three bytes */
    const char *kind;
    match_function *match;
    const char *detail; /* a token's alphabet, or the text that must stand near a setting */
    size_t length;      /* of a token, after its prefix */
};

static const pfmt_extent nothing = {0};

static bool is_one_of(const matcher *self, size_t offset, const char *letters)
{
    return offset < self->bytes.size && self->bytes.data[offset] &&
           strchr(letters, self->bytes.data[offset]);
}

static pfmt_extent take(matcher *self, const char *letters)
{
    const size_t first = self->at;
    while (self->at - first < MAX_VALUE_SIZE && is_one_of(self, self->at, letters))
        self->at++;
    return (pfmt_extent){first, self->at - first};
}

static bool take_text(matcher *self, const char *text)
{
    const pfmt_bytes rest = {self->bytes.data + self->at, self->bytes.size - self->at};
    const bool is_there = pfmt_bytes_start_with(rest, text);
    self->at += is_there ? strlen(text) : 0;
    return is_there;
}

static bool contains(const matcher *self, pfmt_extent extent, const char *text)
{
    return memmem(self->bytes.data + extent.offset, extent.size, text, strlen(text)) != NULL;
}

static pfmt_extent before_anchor(const matcher *self, size_t size)
{
    size = pfmt_min(size, self->start);
    return (pfmt_extent){self->start - size, size};
}

static bool is_placeholder(const matcher *self, pfmt_extent value)
{
    static const char *const marks[] = {"xxxxx", "XXXXX", "EXAMPLE", "example", "YOUR",
                                        "your",  "Your",  "***",     "..."};
    for (size_t index = 0; index < PFMT_COUNT_OF(marks); index++)
        if (contains(self, value, marks[index]))
            return true;
    return false;
}

/* Identifiers are short words between separators, and a random value has a long, mixed run. */
static bool looks_random(matcher self, pfmt_extent value)
{
    for (self.at = value.offset; self.at < pfmt_extent_end(value); self.at++) {
        const pfmt_extent run = take(&self, BASE64);
        size_t digits = 0;
        for (size_t at = run.offset; at < pfmt_extent_end(run); at++)
            digits += is_one_of(&self, at, DIGITS);
        if (run.size >= MIN_RANDOM_RUN && digits > 0 && digits < run.size)
            return value.size >= MIN_RANDOM_SIZE;
    }
    return false;
}

/* One letter before the anchor can be a length, or the end of an escape such as "\n". */
static bool starts_word(const matcher *self, const char *letters)
{
    return self->start < 2 || !is_one_of(self, self->start - 1, letters) ||
           !is_one_of(self, self->start - 2, letters);
}

static pfmt_extent match_token(matcher *self, const pattern *row)
{
    const pfmt_extent body = take(self, row->detail);
    return body.size >= row->length && starts_word(self, ALNUM) && !is_placeholder(self, body)
               ? body
               : nothing;
}

/* For a prefix that ordinary words and model names have too. */
static pfmt_extent match_random_token(matcher *self, const pattern *row)
{
    const pfmt_extent body = match_token(self, row);
    return looks_random(*self, body) ? body : nothing;
}

/*
 * For a prefix that turns up in base64 by chance. A presigned link names an AWS key too, and is
 * meant to be public.
 */
static pfmt_extent match_exact_token(matcher *self, const pattern *row)
{
    const pfmt_extent body = match_token(self, row);
    const size_t end = body.offset + row->length;
    const bool goes_on = is_one_of(self, end, BASE64) && is_one_of(self, end + 1, BASE64);
    const bool is_presigned = contains(self, before_anchor(self, 12), "Credential=") ||
                              contains(self, before_anchor(self, 12), "KeyId=");
    return !goes_on && !is_presigned && starts_word(self, BASE64) ? body : nothing;
}

/* A program that only names the header has no line of base64 after it. */
static pfmt_extent match_key_body(matcher *self, const pattern *row)
{
    (void)row;
    const size_t end = pfmt_min(self->at + MAX_VALUE_SIZE, self->bytes.size);
    for (; self->at < end && self->bytes.data[self->at] != 0; self->at++) {
        const pfmt_extent line = take(self, BASE64);
        if (line.size >= MIN_KEY_LINE && !is_placeholder(self, line))
            return line;
    }
    return nothing;
}

static pfmt_extent match_key_list(matcher *self, const pattern *row)
{
    take(self, QUOTES " \t\r\n:[");
    const pfmt_extent body = take(self, row->detail);
    return body.size >= row->length ? body : nothing;
}

static bool is_switch(const matcher *self, pfmt_extent value)
{
    const char *text = (const char *)self->bytes.data + value.offset;
    return value.size < 4 || (value.size == 5 && strncasecmp(text, "false", 5) == 0) ||
           (value.size == 4 && (!strncasecmp(text, "true", 4) || !strncasecmp(text, "none", 4) ||
                                !strncasecmp(text, "null", 4)));
}

static pfmt_extent judge_value(const matcher *self, pfmt_extent value, bool is_certain)
{
    const bool counts = is_certain ? !is_switch(self, value) : looks_random(*self, value);
    return counts && !is_placeholder(self, value) ? value : nothing;
}

static pfmt_extent take_assigned_value(matcher *self)
{
    take(self, QUOTES " \t");
    if (!take_text(self, "=") && !take_text(self, ":"))
        return nothing;
    take(self, QUOTES " \t");
    return take(self, VALUE_LETTERS);
}

static pfmt_extent match_setting(matcher *self, const pattern *row)
{
    (void)row;
    const pfmt_extent value = take_assigned_value(self);
    return judge_value(self, value, self->holds_credentials);
}

/* For a name that means other things elsewhere, as "token" does in a tokenizer. */
static pfmt_extent match_credentials_setting(matcher *self, const pattern *row)
{
    return self->holds_credentials ? match_setting(self, row) : nothing;
}

static bool has_neighbour(const matcher *self, const char *text)
{
    const size_t first = before_anchor(self, MAX_VALUE_SIZE).offset;
    const size_t end = pfmt_min(self->start + MAX_VALUE_SIZE, self->bytes.size);
    return contains(self, (pfmt_extent){first, end - first}, text);
}

static pfmt_extent match_login(matcher *self, const pattern *row)
{
    const pfmt_extent value = take_assigned_value(self);
    return value.size >= row->length && is_one_of(self, value.offset - 1, QUOTES) &&
                   has_neighbour(self, row->detail)
               ? judge_value(self, value, true)
               : nothing;
}

static pfmt_extent match_netrc(matcher *self, const pattern *row)
{
    if (take(self, " \t").size == 0 || !has_neighbour(self, row->detail))
        return nothing;
    const pfmt_extent value = take(self, VALUE_LETTERS);
    return judge_value(self, value, self->holds_credentials);
}

static pfmt_extent match_url(matcher *self, const pattern *row)
{
    (void)row;
    take(self, BASE64_URL ".%");
    if (!take_text(self, ":"))
        return nothing;
    const pfmt_extent password = take(self, BASE64_URL ".%~!*+=");
    return take_text(self, "@") ? judge_value(self, password, self->holds_credentials) : nothing;
}

#define PRIVATE_KEY "a private key"
#define PASSWORD "a password"
#define CREDENTIAL "a credential"

static const pattern patterns[] = {
    {"PRIVATE KEY-----", PRIVATE_KEY, match_key_body},
    {"PRIVATE KEY BLOCK-----", PRIVATE_KEY, match_key_body},
    {"Private-Lines:", PRIVATE_KEY, match_key_body}, /* PuTTY's */
    {"AGE-SECRET-KEY-1", PRIVATE_KEY, match_token, UPPER DIGITS, 58},
    {"kcr_secrets", "a key of pfmt", match_key_list, HEX, 64},
    {"signing_seed", "a key of pfmt", match_key_list, HEX, 64},

    /* A CI system takes a key in base64. These are the starts of pfmt's own, and of PEM's. */
    {"ewogICJ2ZXJzaW9uIjogMSwKICAicHVibGljX2tleSI6", "a key of pfmt", match_token, BASE64, 30},
    {"LS0tLS1CRUdJTiBQUklWQVRFIEtFWS0tLS0t", PRIVATE_KEY, match_token, BASE64, 30},
    {"LS0tLS1CRUdJTiBSU0EgUFJJVkFURSBLRVkt", PRIVATE_KEY, match_token, BASE64, 30},

    {"hf_", "a Hugging Face token", match_token, ALNUM, 30},
    {"hf_oauth_", "a Hugging Face token", match_token, BASE64_URL ".", 30},
    {"api_org_", "a Hugging Face token", match_token, ALNUM, 30},
    {"ghp_", "a GitHub token", match_token, ALNUM, 36},
    {"gho_", "a GitHub token", match_token, ALNUM, 36},
    {"ghu_", "a GitHub token", match_token, ALNUM, 36},
    {"ghs_", "a GitHub token", match_token, ALNUM, 36},
    {"ghr_", "a GitHub token", match_token, ALNUM, 36},
    {"github_pat_", "a GitHub token", match_token, ALNUM "_", 59},
    {"glpat-", "a GitLab token", match_token, BASE64_URL, 20},
    {"AKIA", "an AWS access key", match_exact_token, UPPER DIGITS, 16},
    {"ASIA", "an AWS access key", match_exact_token, UPPER DIGITS, 16},
    {"AIza", "a Google API key", match_exact_token, BASE64_URL, 35},
    {"ya29.", "a Google access token", match_token, BASE64_URL ".", 50},
    {"sk-ant-", "an Anthropic API key", match_token, BASE64_URL, 40},
    {"sk-proj-", "an OpenAI API key", match_token, BASE64_URL, 40},
    {"sk-svcacct-", "an OpenAI API key", match_token, BASE64_URL, 40},
    {"sk-", "an API key", match_random_token, ALNUM, 32},
    {"sk_live_", "a Stripe key", match_token, ALNUM, 24},
    {"xoxb-", "a Slack token", match_token, BASE64_URL, 30},
    {"xoxp-", "a Slack token", match_token, BASE64_URL, 30},
    {"pypi-AgE", "a PyPI token", match_token, BASE64_URL, 50},
    {"npm_", "an npm token", match_token, ALNUM, 36},
    {"dckr_pat_", "a Docker Hub token", match_token, BASE64_URL, 24},
    {"nvapi-", "an NVIDIA API key", match_token, BASE64_URL, 50},
    {"wandb_v1_", "a Weights & Biases key", match_token, ALNUM "_", 50},
    {"KGAT_", "a Kaggle token", match_token, ALNUM, 32},

    {"\"key\"", CREDENTIAL, match_login, "\"username\"", 32}, /* Kaggle's */
    {"\"auth\"", CREDENTIAL, match_login, "\"auths\"", 8},    /* Docker's */
    {"password", PASSWORD, match_netrc, "machine "},
    {"://", "a password in a URL", match_url},

    {"password", PASSWORD, match_setting},
    {"PASSWORD", PASSWORD, match_setting},
    {"PASSPHRASE", PASSWORD, match_setting},
    {"_PASS", PASSWORD, match_setting},
    {"secret", CREDENTIAL, match_setting},
    {"SECRET", CREDENTIAL, match_setting},
    {"secret_key", CREDENTIAL, match_setting},
    {"SECRET_KEY", CREDENTIAL, match_setting},
    {"access_key", CREDENTIAL, match_setting},
    {"ACCESS_KEY", CREDENTIAL, match_setting},
    {"api_key", CREDENTIAL, match_setting},
    {"API_KEY", CREDENTIAL, match_setting},
    {"AccountKey", CREDENTIAL, match_setting}, /* Azure's */
    {"KAGGLE_KEY", CREDENTIAL, match_setting},
    {"access_token", CREDENTIAL, match_setting},
    {"refresh_token", CREDENTIAL, match_setting},
    {"_TOKEN", CREDENTIAL, match_setting},
    {"_authToken", CREDENTIAL, match_setting}, /* npm's */
    {"token", CREDENTIAL, match_credentials_setting},
    {"TOKEN", CREDENTIAL, match_credentials_setting},
};

/* For each of the first three bytes, a bit for each pattern whose anchor has that byte there. */
static uint64_t candidates[3][UINT8_MAX + 1];
_Static_assert(PFMT_COUNT_OF(patterns) <= 64, "each pattern needs a bit");

static void index_patterns(void)
{
    for (size_t index = 0; index < PFMT_COUNT_OF(patterns); index++)
        for (size_t at = 0; at < PFMT_COUNT_OF(candidates); at++)
            candidates[at][(uint8_t)patterns[index].anchor[at]] |= UINT64_C(1) << index;
}

static pfmt_secret match_at(pfmt_bytes bytes, size_t start, uint64_t rows, bool holds_credentials)
{
    for (; rows; rows &= rows - 1) {
        const pattern *row = &patterns[__builtin_ctzll(rows)];
        matcher self = {bytes, start, start, holds_credentials};
        const pfmt_extent place = take_text(&self, row->anchor) ? row->match(&self, row) : nothing;
        if (place.size > 0)
            return (pfmt_secret){row->kind, place};
    }
    return (pfmt_secret){0};
}

/*
 * Every token starts with 16 bytes of ASCII. So if the 8 bytes after a block of 8 are not ASCII, no
 * token starts in the block, which rules out nearly all of a binary file.
 */
static bool may_start_token(pfmt_bytes bytes, size_t block)
{
    const size_t width = sizeof(uint64_t);
    const uint64_t next =
        block + 2 * width <= bytes.size ? pfmt_load_le(bytes.data + block + width, width) : 0;
    return next != 0 && (next & UINT64_C(0x8080808080808080)) == 0;
}

pfmt_secret pfmt_secret_find(pfmt_bytes bytes, pfmt_extent range, bool holds_credentials)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, index_patterns);
    const size_t end = pfmt_min(pfmt_extent_end(range), bytes.size - pfmt_min(bytes.size, 2));
    for (size_t block = range.offset; block < end; block += sizeof(uint64_t)) {
        if (!holds_credentials && !may_start_token(bytes, block))
            continue;
        for (size_t at = block; at < pfmt_min(block + sizeof(uint64_t), end); at++) {
            const uint8_t *next = bytes.data + at;
            const uint64_t rows =
                candidates[0][next[0]] & candidates[1][next[1]] & candidates[2][next[2]];
            const pfmt_secret found =
                rows ? match_at(bytes, at, rows, holds_credentials) : (pfmt_secret){0};
            if (found.kind)
                return found;
        }
    }
    return (pfmt_secret){0};
}

void pfmt_secret_hide(char *text)
{
    const pfmt_bytes bytes = pfmt_bytes_of(text);
    for (size_t from = 0; from < bytes.size;) {
        const pfmt_secret found =
            pfmt_secret_find(bytes, (pfmt_extent){from, bytes.size - from}, false);
        if (!found.kind)
            return;
        memset(text + found.place.offset, '*', found.place.size);
        from = pfmt_extent_end(found.place);
    }
}
