#include "remote/s3/endpoint.h"

#include "core/base/environment.h"
#include "model/formats/base/word_list.h"

#include <arpa/inet.h>
#include <curl/curl.h>
#include <limits.h>
#include <strings.h>

#define DIGITS "0123456789"
#define LOWER "abcdefghijklmnopqrstuvwxyz" DIGITS
#define LETTERS "ABCDEFGHIJKLMNOPQRSTUVWXYZ" LOWER
#define FIRST_REGION "us-east-1"
#define GLOBAL_REGION "aws-global"
#define ECS_HOST "169.254.170.2"

/* With sts_regional_endpoints = legacy, these regions share one host. */
#define LEGACY_STS_REGIONS                                                               \
    "ap-northeast-1 ap-south-1 ap-southeast-1 ap-southeast-2 ca-central-1 eu-central-1 " \
    "eu-north-1 eu-west-1 eu-west-2 eu-west-3 sa-east-1 us-east-1 us-east-2 us-west-1 us-west-2 "

/* The separate clouds of AWS. The last row takes all other regions. */
typedef struct {
    const char *prefix, *domain, *dual_stack_domain;
} partition;

static const partition partitions[] = {
    {"cn-", "amazonaws.com.cn", "api.amazonwebservices.com.cn"},
    {"eusc-de-", "amazonaws.eu", "api.amazonwebservices.eu"},
    {"us-gov-", "amazonaws.com", "api.aws"},
    {"us-iso-", "c2s.ic.gov", "api.aws.ic.gov"},
    {"us-isob-", "sc2s.sgov.gov", "api.aws.scloud"},
    {"eu-isoe-", "cloud.adc-e.uk", "api.cloud-aws.adc-e.uk"},
    {"us-isof-", "csp.hci.ic.gov", "api.aws.hci.ic.gov"},
    {"", "amazonaws.com", "api.aws"},
};

/* What the settings say about one service. */
typedef struct {
    const json_t *settings;
    const char *custom; /* the user's own endpoint; or NULL */
    const char *region; /* GLOBAL_REGION if the user has none */
    const partition *partition;
    bool is_fips, is_dual_stack;
} choice;

/* A partition's regions are named PREFIX, a word, a hyphen and a number. */
static const partition *partition_of(const char *region)
{
    const partition *row = partitions;
    for (; *row->prefix; row++) {
        const char *hyphen = pfmt_starts_with(region, row->prefix)
                                 ? strchr(region + strlen(row->prefix), '-')
                                 : NULL;
        if (hyphen && hyphen[1] && !hyphen[1 + strspn(hyphen + 1, DIGITS)])
            break;
    }
    return row;
}

/* Copies the host of a URL that has no more than a scheme, a host, a port and a path. */
static pfmt_status find_host(char host[NAME_MAX + 1], const char *text, const char *forbidden,
                             const char *hint, pfmt_error *error)
{
    char *found = NULL;
    CURLU *url = curl_url();
    const bool is_plain_url =
        (strncasecmp(text, "https://", 8) == 0 || strncasecmp(text, "http://", 7) == 0) &&
        !strstr(text, ":///") && !strpbrk(text, forbidden);
    CURLUcode code = !url           ? CURLUE_OUT_OF_MEMORY
                     : is_plain_url ? curl_url_set(url, CURLUPART_URL, text, 0)
                                    : CURLUE_MALFORMED_INPUT;
    code = code ? code : curl_url_get(url, CURLUPART_HOST, &found, 0);
    snprintf(host, NAME_MAX + 1, "%s", found ? found : "");
    curl_free(found);
    curl_url_cleanup(url);
    if (code == CURLUE_OUT_OF_MEMORY)
        return pfmt_fail_memory(error);
    return code ? pfmt_fail_hint(error, PFMT_ERR_USAGE, hint,
                                 "the endpoint is not valid: it needs the form https://HOST")
                : PFMT_OK;
}

static pfmt_status find_custom(choice *self, const pfmt_aws_profile *profile, const char *variable,
                               const char *nested_name, pfmt_error *error)
{
    if (pfmt_aws_is_on(self->settings, "AWS_IGNORE_CONFIGURED_ENDPOINT_URLS",
                       "ignore_configured_endpoint_urls"))
        return PFMT_OK;
    if ((self->custom = pfmt_environment(variable)) != NULL ||
        (self->custom = pfmt_environment("AWS_ENDPOINT_URL")) != NULL)
        return PFMT_OK;
    const char *name = pfmt_json_text(self->settings, "services");
    const json_t *services = name ? json_object_get(profile->services, name) : NULL;
    if (name && json_object_size(services) == 0)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "add that section to ~/.aws/config",
                              "the AWS profile needs [services %.200s], which is missing", name);
    if ((self->custom = pfmt_aws_setting(services, NULL, nested_name)) != NULL ||
        (self->custom = pfmt_aws_setting(self->settings, NULL, "endpoint_url")) != NULL)
        return PFMT_OK;
    /* botocore would pass over these, and send to AWS what was meant for another store. */
    if (pfmt_aws_setting(self->settings, NULL, nested_name) ||
        pfmt_aws_setting(services, NULL, "endpoint_url"))
        return pfmt_fail_hint(error, PFMT_ERR_USAGE,
                              "set endpoint_url in the profile itself, without an indent",
                              "the AWS profile \"%.200s\" has an endpoint_url where AWS's own "
                              "tools ignore it",
                              profile->name);
    return PFMT_OK;
}

/*
 * The AWS CLI prefers AWS_REGION, which botocore does not read. Where the two would differ, AWS
 * leads either to the bucket, but another store or partition does not.
 */
static pfmt_status find_region(choice *self, pfmt_error *error)
{
    const char *of_cli = pfmt_environment("AWS_REGION"),
               *of_botocore = pfmt_aws_setting(self->settings, "AWS_DEFAULT_REGION", "region");
    self->region = of_botocore ? of_botocore : of_cli ? of_cli : GLOBAL_REGION;
    if (of_cli && strcmp(of_cli, self->region) != 0 &&
        (self->custom || partition_of(of_cli) != partition_of(self->region)))
        return pfmt_fail_hint(
            error, PFMT_ERR_USAGE,
            "set both AWS_REGION and AWS_DEFAULT_REGION to the one that you mean",
            "AWS_REGION is %.64s, but AWS_DEFAULT_REGION or the profile says %.64s", of_cli,
            self->region);
    return PFMT_OK;
}

static pfmt_status check_region(const char *region, pfmt_error *error)
{
    if (!*region || region[strspn(region, LETTERS "-")] || strlen(region) > 63)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "check AWS_REGION, and the profile's region",
                              "the region \"%.64s\" is not valid", region);
    if (strstr(region, "fips") || pfmt_word_list_has("aws-*-global ", region))
        return pfmt_fail_hint(error, PFMT_ERR_USAGE,
                              "name a real region; for FIPS, set AWS_USE_FIPS_ENDPOINT=true",
                              "pfmt does not take the pseudo-region \"%s\"", region);
    return PFMT_OK;
}

/* These files replace botocore's own tables of hosts. */
static pfmt_status check_no_tables(pfmt_error *error)
{
    static const char *const names[] = {"endpoints.json", "partitions.json"};
    const char *more = pfmt_environment("AWS_DATA_PATH");
    char folders[PATH_MAX], path[PATH_MAX + 32], *rest = folders;
    snprintf(folders, sizeof folders, "~/.aws/models:%s", more ? more : "");
    for (const char *folder; (folder = strsep(&rest, ":"));) {
        for (size_t index = 0; *folder && index < PFMT_COUNT_OF(names); index++) {
            snprintf(path, sizeof path, "%s/%s", folder, names[index]);
            if (pfmt_aws_file_exists(path))
                return pfmt_fail_in(error, PFMT_ERR_USAGE, path,
                                    "name the endpoint with AWS_ENDPOINT_URL",
                                    "it changes the hosts of AWS, and pfmt does not read it");
        }
    }
    return PFMT_OK;
}

static pfmt_status choose(choice *self, const pfmt_aws_profile *profile, const char *variable,
                          const char *nested_name, const char *region, pfmt_error *error)
{
    const json_t *settings = profile->settings;
    *self = (choice){settings, .region = region};
    PFMT_TRY(find_custom(self, profile, variable, nested_name, error));
    PFMT_TRY(region ? PFMT_OK : find_region(self, error));
    PFMT_TRY(check_region(self->region, error));
    self->partition = partition_of(self->region);
    self->is_fips = pfmt_aws_is_on(settings, "AWS_USE_FIPS_ENDPOINT", "use_fips_endpoint");
    self->is_dual_stack =
        pfmt_aws_is_on(settings, "AWS_USE_DUALSTACK_ENDPOINT", "use_dualstack_endpoint");
    return self->custom ? PFMT_OK : check_no_tables(error);
}

static bool is_global(const choice *self)
{
    return strcmp(self->region, GLOBAL_REGION) == 0;
}

static const char *real_region(const choice *self)
{
    return is_global(self) ? FIRST_REGION : self->region;
}

/* Returns the endpoint without a slash at its end, and gives its host. */
static pfmt_status take_custom(const char **url, char host[NAME_MAX + 1], pfmt_arena *arena,
                               const char *custom, pfmt_error *error)
{
    PFMT_TRY(find_host(host, custom, "@?#\\ \t\n",
                       "check AWS_ENDPOINT_URL, and the profile's endpoint_url", error));
    *url = pfmt_arena_format(arena, "%.*s", (int)(strlen(custom) - pfmt_ends_with(custom, "/")),
                             custom);
    return *url ? PFMT_OK : pfmt_fail_memory(error);
}

static pfmt_status finish(pfmt_aws_endpoint *endpoint, pfmt_arena *arena, const char *url,
                          const char *region, const char *service, pfmt_error *error)
{
    *endpoint = (pfmt_aws_endpoint){url, pfmt_arena_copy(arena, region),
                                    pfmt_arena_format(arena, "aws:amz:%s:%s", region, service),
                                    url && strncasecmp(url, "http:", strlen("http:")) == 0};
    return url && endpoint->region && endpoint->scope ? PFMT_OK : pfmt_fail_memory(error);
}

static bool is_address(const char *host)
{
    return *host == '[' || inet_pton(AF_INET, host, &(struct in_addr){0}) == 1;
}

/* Certificates do not cover a host with a bucket that has dots. */
static bool fits_in_host(const char *bucket, bool is_plain)
{
    const size_t length = strlen(bucket);
    return length >= 3 && length <= 63 &&
           !bucket[strspn(bucket, is_plain ? LOWER "-." : LOWER "-")] &&
           !pfmt_word_list_has("-* *- *. *..* *.-* *-.* ", bucket) && !is_address(bucket);
}

/* us-east-1 has the host without a region, unless a setting asks for the regional one. */
static bool has_global_host(const choice *self)
{
    const char *mode = pfmt_aws_setting(self->settings, "AWS_DEFAULTS_MODE", "defaults_mode"),
               *kind = pfmt_aws_setting(self->settings, "AWS_S3_US_EAST_1_REGIONAL_ENDPOINT",
                                        "s3_us_east_1_regional_endpoint");
    kind = kind ? kind : pfmt_aws_setting(self->settings, NULL, "s3.us_east_1_regional_endpoint");
    kind = kind ? kind : mode;
    return is_global(self) ||
           (strcmp(self->region, FIRST_REGION) == 0 && (!kind || strcasecmp(kind, "legacy") == 0));
}

static const char *s3_url(pfmt_arena *arena, const choice *self, bool is_accelerated)
{
    const char *stack = self->is_dual_stack ? ".dualstack" : "", *domain = self->partition->domain;
    if (is_accelerated)
        return pfmt_arena_format(arena, "https://s3-accelerate%s.%s", stack, domain);
    if (!self->is_fips && !self->is_dual_stack && has_global_host(self))
        return "https://s3.amazonaws.com";
    return pfmt_arena_format(arena, "https://s3%s%s.%s.%s", self->is_fips ? "-fips" : "", stack,
                             real_region(self), domain);
}

static pfmt_status check_s3(const choice *self, const char *bucket, bool is_accelerated,
                            pfmt_error *error)
{
    if (pfmt_word_list_has("*--x-s3 *--xa-s3 *--op-s3 ", bucket))
        return pfmt_fail_hint(error, PFMT_ERR_UNSUPPORTED, "copy the file with `aws s3 cp`",
                              "pfmt does not reach directory buckets, or S3 on Outposts");
    const char *prefix = self->partition->prefix;
    if (is_accelerated &&
        (self->custom || self->is_fips || *prefix || !fits_in_host(bucket, false)))
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "remove use_accelerate_endpoint",
                              "S3's acceleration does not go with %s",
                              self->custom    ? "an endpoint of your own"
                              : self->is_fips ? "FIPS"
                              : *prefix       ? "this region"
                                              : "this bucket's name");
    if (self->is_fips && !self->custom && strcmp(prefix, "cn-") == 0)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE,
                              "unset AWS_USE_FIPS_ENDPOINT, and the profile's use_fips_endpoint",
                              "S3 has no FIPS endpoint in %s", self->region);
    if (self->is_dual_stack && !self->custom && pfmt_word_list_has("eu-isoe- us-isof- ", prefix))
        return pfmt_fail_hint(
            error, PFMT_ERR_USAGE,
            "unset AWS_USE_DUALSTACK_ENDPOINT, and the profile's use_dualstack_endpoint",
            "S3 has no dual-stack endpoint in %s", self->region);
    return PFMT_OK;
}

pfmt_status pfmt_aws_bucket_endpoint(pfmt_aws_endpoint *endpoint, pfmt_arena *arena,
                                     const pfmt_aws_profile *profile, const char *bucket,
                                     const char *region, pfmt_error *error)
{
    choice self;
    char host[NAME_MAX + 1] = "";
    PFMT_TRY(choose(&self, profile, "AWS_ENDPOINT_URL_S3", "s3.endpoint_url", region, error));
    const char *style = pfmt_aws_setting(self.settings, NULL, "s3.addressing_style"), *url;
    const bool is_accelerated = pfmt_aws_is_on(self.settings, NULL, "s3.use_accelerate_endpoint");
    self.is_dual_stack |= pfmt_aws_is_on(self.settings, NULL, "s3.use_dualstack_endpoint");
    PFMT_TRY(check_s3(&self, bucket, is_accelerated, error));
    if (self.custom)
        PFMT_TRY(take_custom(&url, host, arena, self.custom, error));
    else if ((url = s3_url(arena, &self, is_accelerated)) == NULL)
        return pfmt_fail_memory(error);

    const bool is_aws = !self.custom || pfmt_word_list_has("s3-accelerate*.amazonaws.com ", host);
    const bool prefers_host = is_aws ? is_accelerated || !pfmt_same_text(style, "path")
                                     : pfmt_same_text(style, "virtual") && !is_address(host);
    const int scheme = (int)(strstr(url, "://") + strlen("://") - url);
    url = prefers_host && fits_in_host(bucket, scheme == (int)strlen("http://"))
              ? pfmt_arena_format(arena, "%.*s%s.%s", scheme, url, bucket, url + scheme)
              : pfmt_arena_format(arena, "%s/%s", url, bucket);
    return finish(endpoint, arena, url, real_region(&self), "s3", error);
}

pfmt_status pfmt_aws_sts_endpoint(pfmt_aws_endpoint *endpoint, pfmt_arena *arena,
                                  const pfmt_aws_profile *profile, pfmt_error *error)
{
    choice self;
    const char *url;
    PFMT_TRY(choose(&self, profile, "AWS_ENDPOINT_URL_STS", "sts.endpoint_url", NULL, error));
    if (self.custom) {
        PFMT_TRY(take_custom(&url, (char[NAME_MAX + 1]){0}, arena, self.custom, error));
        return finish(endpoint, arena, url, real_region(&self), "sts", error);
    }
    const char *kind =
        pfmt_aws_setting(self.settings, "AWS_STS_REGIONAL_ENDPOINTS", "sts_regional_endpoints");
    if (!self.is_fips && !self.is_dual_stack &&
        (is_global(&self) ||
         (pfmt_same_text(kind, "legacy") && pfmt_word_list_has(LEGACY_STS_REGIONS, self.region))))
        return finish(endpoint, arena, "https://sts.amazonaws.com", FIRST_REGION, "sts", error);
    if (is_global(&self))
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "set AWS_DEFAULT_REGION",
                              "STS needs a region for FIPS or dual-stack");
    /* The usual hosts of GovCloud meet FIPS already. */
    const bool names_fips =
        self.is_fips && (self.is_dual_stack || strcmp(self.partition->prefix, "us-gov-") != 0);
    url = pfmt_arena_format(arena, "https://sts%s.%s.%s", names_fips ? "-fips" : "", self.region,
                            self.is_dual_stack ? self.partition->dual_stack_domain
                                               : self.partition->domain);
    return finish(endpoint, arena, url, self.region, "sts", error);
}

pfmt_status pfmt_aws_container_endpoint(const char **url, pfmt_arena *arena, pfmt_error *error)
{
    static const char hint[] =
        "check AWS_CONTAINER_CREDENTIALS_FULL_URI and AWS_CONTAINER_CREDENTIALS_RELATIVE_URI";
    const char *path = getenv("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI");
    char host[NAME_MAX + 1];
    *url = path ? pfmt_arena_format(arena, "http://" ECS_HOST "%s", path)
                : getenv("AWS_CONTAINER_CREDENTIALS_FULL_URI");
    if (!*url)
        return path ? pfmt_fail_memory(error) : PFMT_OK;
    PFMT_TRY(find_host(host, *url, "@\\", hint, error));
    const bool is_local = (is_address(host) && pfmt_starts_with(host, "127.")) ||
                          pfmt_word_list_has("localhost 169.254.170.23 " ECS_HOST " ", host) ||
                          strcmp(host, "[::1]") == 0 || strcmp(host, "[fd00:ec2::23]") == 0;
    if (is_local || strncasecmp(*url, "https:", strlen("https:")) == 0)
        return PFMT_OK;
    return pfmt_fail_hint(error, PFMT_ERR_USAGE, hint,
                          "without https, a container's keys come only from the loopback or from "
                          "AWS's own agent, and not from %s",
                          host);
}
