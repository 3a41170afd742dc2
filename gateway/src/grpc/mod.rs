//! `hospes.v1.GatewayService`, and reflection on it.

mod messages;
mod service;

use std::sync::Arc;

use axum::Router;
use axum::body::Body;
use axum::extract::{Request, State};
use axum::middleware::{self, Next};
use axum::response::Response;
use hospes_federation::limits::GATEWAY_REQUEST_BYTES;
use hospes_proto::DESCRIPTORS;
use hospes_proto::v1::gateway_service_server::{GatewayServiceServer, SERVICE_NAME};
use tonic::Status;
use tonic_health::pb as health;
use tonic_reflection::server::{Builder, Error};

use crate::Gateway;

pub(crate) fn routes(gateway: &Arc<Gateway>) -> Result<Router<Arc<Gateway>>, Error> {
    let reflection = || {
        let builder = Builder::configure().register_encoded_file_descriptor_set(DESCRIPTORS);
        // The member serves health beside these routes, to callers without an account too.
        let builder = builder.register_encoded_file_descriptor_set(health::FILE_DESCRIPTOR_SET);
        builder
            .with_service_name(SERVICE_NAME)
            .with_service_name(health::health_server::SERVICE_NAME)
    };
    let methods_of = |service: &str| format!("/{service}/{{method}}");
    let service = GatewayServiceServer::from_arc(gateway.clone())
        .max_decoding_message_size(GATEWAY_REQUEST_BYTES);
    Ok(Router::new()
        .route_service(&methods_of(SERVICE_NAME), service)
        .route_service(&methods_of("grpc.reflection.v1.ServerReflection"), reflection().build_v1()?)
        // Python's client, among others, knows only this one.
        .route_service(
            &methods_of("grpc.reflection.v1alpha.ServerReflection"),
            reflection().build_v1alpha()?,
        )
        .route_layer(middleware::from_fn_with_state(gateway.clone(), admit)))
}

/// No message is read before its sender is known.
async fn admit(State(gateway): State<Arc<Gateway>>, request: Request, next: Next) -> Response {
    let (mut head, body) = request.into_parts();
    match gateway.authenticate(&head).await {
        Ok(caller) => caller.leave_in(&mut head.extensions),
        Err(error) => return Status::from(error).into_http::<Body>(),
    }
    next.run(Request::from_parts(head, body)).await
}
