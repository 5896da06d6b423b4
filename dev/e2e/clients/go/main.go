// An ordinary program of each Go client. It prints the credentials that the one named by its argument finds.
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"

	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go/aws/session"
	"github.com/minio/minio-go/v7/pkg/credentials"
)

func main() {
	clients := map[string]func() (string, string, string, error){"v1": v1, "v2": v2, "minio": minio}
	id, secret, token, err := clients[os.Args[1]]()
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(id, secret, token)
}

func v1() (string, string, string, error) {
	loaded, err := session.NewSessionWithOptions(session.Options{SharedConfigState: session.SharedConfigEnable})
	if err != nil {
		return "", "", "", err
	}
	found, err := loaded.Config.Credentials.Get()
	return found.AccessKeyID, found.SecretAccessKey, found.SessionToken, err
}

func v2() (string, string, string, error) {
	loaded, err := config.LoadDefaultConfig(context.Background())
	if err != nil {
		return "", "", "", err
	}
	found, err := loaded.Credentials.Retrieve(context.Background())
	return found.AccessKeyID, found.SecretAccessKey, found.SessionToken, err
}

// minio-go has no default chain, so this is one of its three AWS providers.
func minio() (string, string, string, error) {
	providers := []credentials.Provider{&credentials.EnvAWS{}, &credentials.FileAWSCredentials{}, &credentials.IAM{}}
	found, err := credentials.NewChainCredentials(providers).GetWithContext(nil)
	if err == nil && found.SignerType.IsAnonymous() {
		err = errors.New("no provider has credentials")
	}
	return found.AccessKeyID, found.SecretAccessKey, found.SessionToken, err
}
