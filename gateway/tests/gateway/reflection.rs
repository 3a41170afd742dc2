use futures_util::stream;
use hospes_proto::Refusal;
use hospes_proto::v1::ErrorReason;
use tonic_reflection::pb::v1::ServerReflectionRequest;
use tonic_reflection::pb::v1::server_reflection_client::ServerReflectionClient;
use tonic_reflection::pb::v1::server_reflection_request::MessageRequest;
use tonic_reflection::pb::v1::server_reflection_response::MessageResponse;

use crate::client::Client;

async fn services(client: &Client, token: &str) -> Result<Vec<String>, Refusal> {
    let message_request = Some(MessageRequest::ListServices(String::new()));
    let question = ServerReflectionRequest { message_request, host: String::new() };
    let request = hospes_federation::with_bearer(stream::iter([question]), token)?;
    let mut reflection = ServerReflectionClient::new(client.routes.clone());
    let reply = reflection.server_reflection_info(request).await?.into_inner().message().await?;
    let Some(MessageResponse::ListServicesResponse(list)) = reply.unwrap().message_response else {
        panic!("reflection gave no list");
    };
    Ok(list.service.into_iter().map(|service| service.name).collect())
}

#[tokio::test]
async fn reflection_needs_an_account_and_lists_only_the_public_services() {
    let client = Client::new();
    assert_eq!(services(&client, "wrong").await.unwrap_err().reason, ErrorReason::UnknownCaller);
    assert_eq!(
        services(&client, &client.token).await.unwrap(),
        ["hospes.v1.GatewayService", "grpc.health.v1.Health"]
    );
}
