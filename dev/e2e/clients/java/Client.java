import com.amazonaws.auth.AWSSessionCredentials;
import com.amazonaws.auth.DefaultAWSCredentialsProviderChain;
import software.amazon.awssdk.auth.credentials.AwsSessionCredentials;
import software.amazon.awssdk.auth.credentials.DefaultCredentialsProvider;

/** An ordinary program of each Java SDK. It prints the credentials that the one named by its argument finds. */
public final class Client {
    private Client() {}

    public static void main(String[] arguments) {
        System.out.println(arguments[0].equals("v1") ? v1() : v2());
    }

    @SuppressWarnings("deprecation")
    private static String v1() {
        AWSSessionCredentials found = (AWSSessionCredentials) new DefaultAWSCredentialsProviderChain().getCredentials();
        return String.join(" ", found.getAWSAccessKeyId(), found.getAWSSecretKey(), found.getSessionToken());
    }

    private static String v2() {
        try (DefaultCredentialsProvider provider = DefaultCredentialsProvider.builder().build()) {
            AwsSessionCredentials found = (AwsSessionCredentials) provider.resolveCredentials();
            return String.join(" ", found.accessKeyId(), found.secretAccessKey(), found.sessionToken());
        }
    }
}
