# An ordinary program of each Ruby client. It prints the credentials that the one named by its argument finds.

if ARGV[0] == "fog"
  require "fog/aws"
  found = Fog::AWS::Storage.fetch_credentials(use_iam_profile: true, region: ENV.fetch("AWS_REGION"))
  puts found.fetch_values(:aws_access_key_id, :aws_secret_access_key, :aws_session_token).join(" ")
else
  require "aws-sdk-core"
  found = Aws::STS::Client.new.config.credentials.credentials
  puts [found.access_key_id, found.secret_access_key, found.session_token].join(" ")
end
