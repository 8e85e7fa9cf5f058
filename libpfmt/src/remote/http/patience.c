/* How long to wait between attempts, and when to give up. */
#include "core/base/environment.h"
#include "remote/http/client.h"

#include <time.h>

/* The Hugging Face Hub counts requests in windows of five minutes. */
#define MAX_RETRY_AFTER 300
#define LONGEST_PAUSE_TENTHS 100

/* An address that has never answered is more likely wrong than busy. */
#define PATIENT_SECONDS 60
#define FIRST_CONTACT_SECONDS 3

static uint64_t pause_in_tenths(int attempt)
{
    return attempt < 10 ? pfmt_min(1U << attempt, LONGEST_PAUSE_TENTHS) : LONGEST_PAUSE_TENTHS;
}

bool pfmt_http_has_patience(const pfmt_http_client *client, int attempt)
{
    const char *given = pfmt_environment("PFMT_RETRY_SECONDS");
    uint64_t seconds = given && *given >= '0' && *given <= '9' ? strtoull(given, NULL, 10)
                                                               : PATIENT_SECONDS,
             tenths = 0;
    if (!client->settings->has_answered)
        seconds = pfmt_min(seconds, FIRST_CONTACT_SECONDS);
    for (int earlier = 0; earlier < attempt; earlier++)
        tenths += pause_in_tenths(earlier);
    return tenths / 10 < seconds;
}

/* A 429 may tell the time in the header `RateLimit: "NAME";r=0;t=SECONDS` alone. */
static curl_off_t seconds_asked_for(const pfmt_http_client *client)
{
    const char *limit =
        pfmt_http_code(client) == 429 ? pfmt_http_header(client, "RateLimit", 0) : NULL;
    const char *reset = limit ? strstr(limit, ";t=") : NULL;
    curl_off_t seconds = 0;
    curl_easy_getinfo(client->curl, CURLINFO_RETRY_AFTER, &seconds);
    return seconds == 0 && reset ? strtoll(reset + strlen(";t="), NULL, 10) : seconds;
}

pfmt_status pfmt_http_pause(pfmt_http_client *client, int attempt)
{
    pfmt_job *job = client->settings->remote->job;
    const curl_off_t asked = seconds_asked_for(client);
    if (asked > MAX_RETRY_AFTER)
        return pfmt_fail_hint(client->error, PFMT_ERR_IO, "try again then",
                              "the server asks for a pause of %lld seconds", (long long)asked);
    if (asked > 5)
        pfmt_job_notice(job, "the server asks for a pause, so this waits");
    for (uint64_t tenths = asked > 0 ? 10 * (uint64_t)asked : pause_in_tenths(attempt); tenths > 0;
         tenths--) {
        PFMT_TRY(pfmt_job_advance(job, 0, client->error));
        nanosleep(&(struct timespec){0, 100000000}, NULL);
    }
    return PFMT_OK;
}
